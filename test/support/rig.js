import { test as base, onTestFailed } from "vitest"
import { Rig, SAMPLE_RUNNER } from "../../scripts/lib/rig.mjs"

/** A test with a `rig`: the built launcher among stand-ins. A failure prints the end of the launcher's log. */
export const test = base.extend({
  // biome-ignore lint/correctness/noEmptyPattern: Vitest reads a fixture's needs from this pattern
  rig: async ({}, use) => {
    const rig = await Rig.create()
    onTestFailed(() => console.error(rig.output?.all.slice(-4000)))
    await use(rig)
    rig.close()
  },
})

/** An entry that starts the sample runner through a shell script. */
export async function behindScript(rig, body, options) {
  const { command, args } = await rig.entry(options)
  const script = rig.write("wrapper.sh", `#!/bin/sh\n${body}\n`, { mode: 0o755 })
  return rig.entry(options, { command: script, args: [command, ...args] })
}

/** An entry for the sample runner, at the path of n8n's own. */
export async function asStock(rig, options, keys) {
  const script = rig.write("@n8n/task-runner/dist/start.js", `require(${JSON.stringify(SAMPLE_RUNNER)})`)
  const entry = await rig.entry(options, keys)
  return { ...entry, args: [script, ...entry.args.slice(1)] }
}
