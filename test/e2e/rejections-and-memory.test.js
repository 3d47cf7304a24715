import { readFileSync } from "node:fs"
import { expect } from "vitest"
import { memoryOf, until } from "../../scripts/lib/processes.mjs"
import { MAIN } from "../../scripts/lib/project.mjs"
import { restart } from "../support/remedies.js"
import { asStock, behindScript, test } from "../support/rig.js"

const FLAG = "--unhandled-rejections=warn"
const STAYS = { idleMs: 60_000 }
const ownLines = (rig, pattern) =>
  rig.output.all.split("\n").filter((line) => /\[launcher/.test(line) && pattern.test(line))

async function crash(rig, settings) {
  const task = rig.broker.submit("javascript", { takesMs: 5000, ...settings })
  await until("the task's loss", () => task.state === "lost")
}

test("a stray rejection costs no task, and is not blamed for a later crash", async ({ rig }) => {
  await rig.launch({ entries: [await asStock(rig, STAYS)] })
  const bystander = await rig.begin({ n: 21, takesMs: 1000 })
  for (const mistake of ["reject", "request"]) await rig.serve("javascript", { mistake, takesMs: 50 })
  expect(await rig.result(bystander)).toMatchObject({ doubled: 42 })
  expect(ownLines(rig, /WARN/)).toEqual([expect.stringMatching(/Code node did not await/)])

  await crash(rig, { mistake: "timer" })
  await rig.logged(/Code node is the usual cause/)
  expect(ownLines(rig, /ERROR/)).toEqual([expect.stringMatching(/last stderr lines: evalmachine.*nobody catches this/)])
  expect(ownLines(rig, /Rejection|trace-warnings|await/)).toHaveLength(1)
})

test.for(["reject", "request"])(
  "behind a script, a %s gets the advice to add the flag, which works",
  async (mistake, { rig }) => {
    await rig.launch({ entries: [await behindScript(rig, 'exec "$@"', STAYS)] })
    await crash(rig, { mistake })
    await rig.logged(new RegExp(`WARN .*add ${FLAG}`))
    await restart(rig, { entries: [await behindScript(rig, `node=$1; shift; exec "$node" ${FLAG} "$@"`, STAYS)] })
    expect(await rig.serve("javascript", { n: 21, mistake, takesMs: 50 })).toMatchObject({ doubled: 42 })
  },
)

test("a message over the runner's limit names it, and a higher one works", async ({ rig }) => {
  const limited = async (bytes) => ({
    entries: [await rig.entry({}, { "env-overrides": { N8N_RUNNERS_MAX_PAYLOAD: bytes } })],
  })
  const settings = { n: 21, takesMs: 0, filler: "x".repeat(5000) }
  await rig.launch(await limited("1000"))
  await crash(rig, settings)
  await rig.logged(/WARN .*too large.*N8N_RUNNERS_MAX_PAYLOAD.*on n8n and on the launcher/)
  await restart(rig, await limited("10000"))
  expect(await rig.serve("javascript", settings)).toMatchObject({ doubled: 42 })
})

test("a runner that has lost its connection is not told that a load balancer refused its grant", async ({ rig }) => {
  await rig.launch({ entries: [await rig.entry({ type: "python", retryMs: 100, ...STAYS })] })
  const task = rig.broker.submit("python", { takesMs: 1000 })
  await rig.result(task)
  task.client.terminate()
  await rig.logged(/WARN .*lost its connection.*works once/)
  expect(rig.output.all).not.toMatch(/load balancer/)
})

test.for([
  [100, 350],
  [900, 1000],
])("under a launcher with the score %i, a script's first child has %i", async ([own, expected], { rig }) => {
  await rig.launch({
    command: ["sh", "-c", `echo ${own} > /proc/self/oom_score_adj && exec "$@"`, "sh", rig.node, MAIN],
    entries: [await behindScript(rig, '"$@"; :', STAYS)],
  })
  const scoreOf = ({ pid }) => Number(readFileSync(`/proc/${pid}/oom_score_adj`, "utf8"))
  const runner = await rig.serve()
  expect({ runner: scoreOf(runner), launcher: scoreOf(rig.launcher) }).toEqual({ runner: expected, launcher: own })
})

test("the runners' memory covers their children, and is 0 for a type with none", async ({ rig }) => {
  await rig.launch({ entries: [await rig.entry({ forks: true, ...STAYS }), await rig.entry({ type: "python" })] })
  await rig.serve()
  const pids = [rig.diary()[0].pid, rig.diary("child")[0].pid]
  const bytesOf = async (type) =>
    Number(new RegExp(`runner_memory_bytes{runner_type="${type}"} (.*)`).exec((await rig.get("/metrics")).body)[1])
  await until(
    "the sum",
    async () => (await bytesOf("javascript")) === 2 ** 20 * (memoryOf(pids[0]).resident + memoryOf(pids[1]).resident),
  )
  expect(await bytesOf("python")).toBe(0)
})
