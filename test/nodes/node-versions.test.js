// The built launcher on each Node that it supports.
import { expect } from "vitest"
import { freePort } from "../../scripts/lib/processes.mjs"
import { MAIN } from "../../scripts/lib/project.mjs"
import { nodeOf } from "../support/commands.js"
import { test } from "../support/rig.js"

test.for([20, 22, 24, 26])(
  "on Node %i the launcher launches for each task, and uses no proxy",
  async (major, { rig }) => {
    const proxy = `http://127.0.0.1:${await freePort()}`
    await rig.launch({
      command: [await nodeOf(major), MAIN],
      env: { NODE_USE_ENV_PROXY: "1", HTTP_PROXY: proxy, http_proxy: proxy },
    })
    await rig.offer()
    expect(rig.diary()).toEqual([])
    const first = await rig.serve("javascript", { n: 21 })
    await rig.offer()
    const second = await rig.serve("javascript", { n: 2 })
    expect(first.doubled).toBe(42)
    expect(second.doubled).toBe(4)
    expect(first.pid === second.pid).toBe(false)
  },
)

test.for([20, 22, 24, 26])(
  "on Node %i serving loads nothing costly, V8 takes every setting, and a full collection follows",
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

test.for([20, 24])(
  "on Node %i the launcher runs under hardening flags, and opens no debugger",
  async (major, { rig }) => {
    const NODE_OPTIONS =
      "--disallow-code-generation-from-strings --disable-proto=throw --frozen-intrinsics --no-addons --no-warnings"
    rig.broker.sabotage.auth.push(500)
    await rig.launch({ command: [await nodeOf(major), MAIN], args: ["--", "javascript"], env: { NODE_OPTIONS } })
    await rig.offer()
    rig.launcher.kill("SIGUSR1")
    await rig.serve()
    await rig.offer()
    rig.launcher.kill("SIGINT")
    expect(await rig.exit()).toBe(0)
    expect(rig.output.stderr).toBe("")
  },
)
