// For tests that follow a piece of advice.
import { expect } from "vitest"
import { until } from "../../scripts/lib/processes.mjs"

export const expectNoTrouble = (rig) => expect(rig.output.all.match(/(WARN|ERROR).*/g)).toBeNull()

/** Replaces the launcher with one that has other settings. */
export async function restart(rig, options) {
  rig.launcher.kill("SIGKILL")
  await rig.exit()
  await until("the runners' end", () => rig.survivors().length === 0 && rig.broker.clients.length === 0)
  await rig.launch(options)
}
