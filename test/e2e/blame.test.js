// Real processes and sockets, for the cases in which a fake could be kinder than they are.
import { expect } from "vitest"
import { sleep, until } from "../../scripts/lib/processes.mjs"
import { expectNoTrouble } from "../support/remedies.js"
import { test } from "../support/rig.js"

const STAYS = { idleMs: 60_000 }
const ownLines = (rig, pattern) =>
  rig.output.all.split("\n").filter((line) => /\[launcher/.test(line) && pattern.test(line))

test("a task that logs and then computes gets no second runner, until a task waits behind it", async ({ rig }) => {
  await rig.launch({ entries: [await rig.entry(STAYS)] })
  await rig.serve()
  await sleep(1000)
  await rig.begin({ logs: 1, computesMs: 8000 })
  await sleep(2000)
  expect(rig.diary()).toHaveLength(1)
  await rig.serve()
  expect(ownLines(rig, /one more for tasks/)).toHaveLength(1)
})

test.for([0, 300])(
  "a runner is not blamed for n8n's death, which the launcher learns of %i ms later",
  async (launcherLagMs, { rig }) => {
    await rig.launch({ entries: [await rig.entry(STAYS)] })
    for (let death = 1; death <= 3; death++) {
      await rig.serve()
      rig.broker.crash({ launcherLagMs })
      await until("both losses", () => ownLines(rig, /exited with error|broker is down/).length === 2 * death)
      await rig.broker.listen()
    }
    await rig.answer("/readyz", 200)
    expect(ownLines(rig, /crash loop|run failed|usual cause|MAX_PAYLOAD/)).toEqual([])
  },
)

test("a runner that idles out while n8n stalls has idled out, though it exits 1", async ({ rig }) => {
  await rig.launch()
  await rig.serve()
  await rig.broker.stall(5000)
  await rig.logged(/exited on idle timeout\n.*exit code 1/)
  expect(ownLines(rig, /WARN|ERROR/)).toEqual([])
})

test("a heap error in a runner that has not connected is a failed start", async ({ rig }) => {
  await rig.launch({ entries: [await rig.entry({ doom: rig.write("doom", "") })] })
  await rig.serve()
  expect(ownLines(rig, /run failed/)).toHaveLength(1)
  expect(ownLines(rig, /usual cause/)).toEqual([])
})

test("a runner whose connection leads nowhere is replaced at a limit of one, and left alive", async ({ rig }) => {
  const env = { N8N_RUNNERS_LAUNCHER_MAX_RUNNERS: "1", N8N_RUNNERS_LAUNCHER_BROKER_PING_INTERVAL_MS: "500" }
  await rig.launch({ entries: [await rig.entry({ idleMs: 0 })], env })
  const old = await rig.serve()
  rig.broker.cutOff()
  const next = await rig.serve()
  expect(rig.survivors()).toEqual([old.pid, next.pid])
  expect(rig.diary("SIGTERM")).toEqual([])
})

test("what a Python task prints is not taken for the runner's word", async ({ rig }) => {
  const prelude = 'console.log("[user code] No module named x")'
  await rig.launch({ entries: [await rig.entry({ type: "python", prelude })] })
  await rig.serve("python")
  await rig.logged(/idle timeout/)
  expectNoTrouble(rig)
})

test("neither Node's warnings nor a task's text are among a runner's last words", async ({ rig }) => {
  const prelude = `
    process.emitWarning("localStorage is not available", "ExperimentalWarning")
    process.emitWarning("punycode is deprecated", "DeprecationWarning", "DEP0040")
    console.log("the real cause\\n[user code] a customer's address")
    setTimeout(process.exit, 10, 1)`
  await rig.launch({ entries: [await rig.entry({ prelude, bootMs: 1000 })] })
  rig.broker.submit()
  const [, words] = await rig.logged(/exited with error.*Its last (.*)\n/)
  expect(words).toBe("stdout lines: the real cause")
})
