// n8n 1.123.81, whose runner crashes on any connection to its health port. It has no preload here, as behind a
// wrapper script, so these tests are of the view from outside.
import { afterAll, afterEach, beforeAll, expect, test } from "vitest"
import { Deployment } from "../../scripts/lib/n8n.mjs"
import { freePort, sleep } from "../../scripts/lib/processes.mjs"
import { expectBystandersToFinish } from "../support/careless.js"

const deployment = new Deployment("1.123.81")
const double = (n, ms = 0) => deployment.call("double", { n, ms })
let brokerPort
let n8n
let launcher

beforeAll(async () => {
  brokerPort = await freePort()
  await deployment.prepare()
  n8n = await deployment.n8n("start", brokerPort)
  launcher = await deployment.launcher(brokerPort, {
    env: { N8N_RUNNERS_AUTO_SHUTDOWN_TIMEOUT: "2", N8N_RUNNERS_LAUNCHER_PRELOAD: "false" },
  })
})
afterEach(({ task }) => {
  if (task.result.state === "fail") console.error(deployment.logs)
})
afterAll(() => deployment.close())

test("a Code node runs from cold, with one warning of the runner's fault", async () => {
  expect(await double(21)).toEqual({ doubled: 42 })
  expect(launcher.count(/Started runner/)).toBe(2)
  expect(launcher.count(/WARN .*Upgrade n8n/)).toBe(1)
})

test("a Code node runs again after the runner's idle exit", async () => {
  await launcher.logged(/Runner process exited on idle timeout/)
  expect(await double(4)).toEqual({ doubled: 8 })
  expect(launcher.count(/Started runner/)).toBe(3)
})

test("a task of 16 s outlasts the first health check", async () => {
  expect(await double(8, 16_000)).toEqual({ doubled: 16 })
  expect(launcher.count(/WARN/)).toBe(1)
})

test("a quick task overtakes one that blocks its runner", async () => {
  await double(0)
  let isDone = false
  const heavy = deployment.call("double", { n: 1, spin: 15_000 }).finally(() => {
    isDone = true
  })
  await sleep(1000)
  expect(await double(21)).toEqual({ doubled: 42 })
  expect(isDone).toBe(false)
  expect(await heavy).toEqual({ doubled: 2 })
  expect(launcher.count(/one more for tasks/)).toBe(1)
})

test("a promise that nobody awaits costs no task", () => expectBystandersToFinish(deployment, launcher))

test("the launcher outlives a restart of n8n with a runner up", async () => {
  await double(0)
  await n8n.stop()
  await launcher.logged(/Task broker is down/)
  n8n = await deployment.n8n("start", brokerPort)
  expect(await double(5)).toEqual({ doubled: 10 })
  expect(launcher.count(/crash loop|unresponsive/)).toBe(0)
})
