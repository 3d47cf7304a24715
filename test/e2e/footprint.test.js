import { expect } from "vitest"
import { until } from "../../scripts/lib/processes.mjs"
import { MAIN } from "../../scripts/lib/project.mjs"
import { nodeOf } from "../support/commands.js"
import { test } from "../support/rig.js"

test.for([20, 22, 24, 26])(
  "on Node %i serving loads nothing costly, V8 takes every setting, and a full collection follows",
  { timeout: 300_000 },
  async (major, { rig }) => {
    const spy = rig.write(
      "spy.cjs",
      `const vm = require("vm"), run = vm.runInNewContext
      vm.runInNewContext = (code) => (...options) => {
        const profiler = new (require("v8").GCProfiler)()
        profiler.start()
        run(code)(...options)
        if (profiler.stop().statistics.some(({ gcType }) => gcType === "MarkSweepCompact")) console.log("collected", JSON.stringify([...process.moduleLoadList, ...Object.keys(require.cache)]))
      }`,
    )
    await rig.launch({ command: [await nodeOf(major), "--require", spy, MAIN] })
    await rig.serve()
    const [, loaded] = await rig.logged(/^collected (.*\])$/m)
    expect(JSON.parse(loaded).filter((name) => /Module (tls|https|zlib|.*undici)$|dist\/(?!main)/.test(name))).toEqual(
      [],
    )
    expect(rig.output.stderr).toBe("")
  },
)

test("a warm runner is up before any task, and is replaced when it dies", async ({ rig }) => {
  await rig.launch({ env: { N8N_RUNNERS_LAUNCHER_KEEP_WARM: "javascript" } })
  const { pid } = await until("a runner", () => rig.diary()[0])
  await rig.answer("/readyz", 200)
  expect(await rig.serve()).toMatchObject({ pid, env: { N8N_RUNNERS_AUTO_SHUTDOWN_TIMEOUT: "0" } })
  process.kill(pid, "SIGKILL")
  await until("another runner", () => rig.diary()[1])
  expect((await rig.serve()).pid).toBe(rig.diary()[1].pid)
  expect(rig.broker.received.filter(({ validFor }) => validFor === -1)).toEqual([])
})
