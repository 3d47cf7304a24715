// The manual's entry for one task to a runner, on the published n8n.
import { readFileSync } from "node:fs"
import { join } from "node:path"
import { afterAll, afterEach, beforeAll, beforeEach, expect, test } from "vitest"
import { Deployment } from "../../scripts/lib/n8n.mjs"
import { freePort, sleep } from "../../scripts/lib/processes.mjs"
import { ROOT } from "../../scripts/lib/project.mjs"

const [, example] = /```json\n(.*?)```/s.exec(readFileSync(join(ROOT, "docs/performance.md"), "utf8"))
const [keys] = JSON.parse(example)["task-runners"]
const deployment = new Deployment()
let brokerPort
let launcher

beforeAll(async () => {
  brokerPort = await freePort()
  await deployment.prepare()
  await deployment.n8n("start", brokerPort)
})
beforeEach(async () => {
  const env = { NODE_OPTIONS: "--max-old-space-size=256", N8N_RUNNERS_LAUNCHER_PASS_ENV: "NODE_OPTIONS" }
  launcher = await deployment.launcher(brokerPort, { keys, env })
})
afterEach(async ({ task }) => {
  if (task.result.state === "fail") console.error(deployment.logs)
  launcher.child.kill("SIGINT")
  await launcher.stop("SIGTERM")
})
afterAll(() => deployment.close())

test("a task succeeds beside one that runs out of heap", async () => {
  await deployment.call("double", { n: 0 })
  let isDone = false
  const bystander = deployment.call("double", { n: 21, ms: 10_000 }).finally(() => {
    isDone = true
  })
  await sleep(1000)
  expect(await deployment.call("careless", { kind: "heap" })).toEqual({ message: "Error in workflow" })
  expect(isDone, "the bystander has ended before the crash").toBe(false)
  expect(await bystander).toEqual({ doubled: 42 })
  expect(launcher.count(/WARN .*has crashed/)).toBe(1)
  expect(launcher.count(/keep tasks apart/)).toBe(0)
})

test("four tasks at once each get a runner, and the log does not warn", async () => {
  const answers = await Promise.all([1, 2, 3, 4].map((n) => deployment.call("double", { n, ms: 15_000 })))
  expect(answers).toEqual([2, 4, 6, 8].map((doubled) => ({ doubled })))
  expect(launcher.count(/Started runner/)).toBe(4)
  expect(launcher.count(/WARN|ERROR/)).toBe(0)
})

test("ten tasks at once that each compute for 10 s all succeed", async () => {
  const numbers = Array.from({ length: 10 }, (_, n) => n)
  const answers = await Promise.all(numbers.map((n) => deployment.call("double", { n, spin: 10_000 })))
  expect(answers).toEqual(numbers.map((n) => ({ doubled: 2 * n })))
})
