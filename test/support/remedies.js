// For tests that follow a piece of advice.
import { expect } from "vitest"
import { until } from "../../scripts/lib/processes.mjs"
import { withFurtherRemedies } from "./manual.js"

export const expectNoTrouble = (rig) => expect(rig.output.all.match(/(WARN|ERROR).*/g)).toBeNull()

/** Replaces the launcher with one that has other settings. */
export async function restart(rig, options) {
  rig.launcher.kill("SIGKILL")
  await rig.exit()
  await until("the runners' end", () => rig.survivors().length === 0 && rig.broker.clients.length === 0)
  await rig.launch(options)
}

/** Waits for a warning whose words, with the further remedies that the manual has under them, give that advice. */
export const advised = (rig, advice) =>
  until(`the advice ${advice}`, () =>
    rig.output.all.match(/(WARN|ERROR).*/g)?.some((line) => advice.test(withFurtherRemedies(line))),
  )
