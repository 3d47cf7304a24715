import { join } from "node:path"
import { afterAll, afterEach, beforeAll, expect, test } from "vitest"
import { Deployment } from "../../scripts/lib/n8n.mjs"
import { freePort, sleep } from "../../scripts/lib/processes.mjs"
import { SAMPLE_RUNNER } from "../../scripts/lib/rig.mjs"
import { expectBystandersToFinish } from "../support/careless.js"

const deployment = new Deployment()
const double = (n, ms = 0) => deployment.call("double", { n, ms })
/** Only in a network of the tests' own are the default ports sure to be free, and on loopback alone. */
const { ISOLATED } = process.env
let brokerPort
let n8n
let launcher

beforeAll(async () => {
  brokerPort = ISOLATED ? 5679 : await freePort()
  await deployment.prepare()
  n8n = await deployment.n8n("start", brokerPort)
})
afterEach(async ({ task }) => {
  if (task.result.state === "fail") console.error(deployment.logs)
  launcher.child.kill("SIGINT")
  await launcher.stop("SIGTERM")
})
afterAll(() => deployment.close())

const start = async (env, options) => {
  launcher = await deployment.launcher(brokerPort, {
    env: { N8N_RUNNERS_AUTO_SHUTDOWN_TIMEOUT: "2", ...env },
    ...options,
  })
}

test("a Code node runs from cold, and again after the runner's idle exit", async () => {
  await start()
  expect(launcher.count(/Started runner/)).toBe(0)
  expect(await double(21)).toEqual({ doubled: 42 })
  await launcher.logged(/Runner process exited on idle timeout/)
  await launcher.offered(2)
  expect(await double(4)).toEqual({ doubled: 8 })
  expect(launcher.count(/Started runner/)).toBe(2)
  expect(launcher.count(/WARN|ERROR/)).toBe(0)
})

test("50 calls at once get their own results from no more runners than the limit", async () => {
  await start({ N8N_RUNNERS_AUTO_SHUTDOWN_TIMEOUT: "15" })
  const numbers = Array.from({ length: 50 }, (_, n) => n)
  expect(await Promise.all(numbers.map((n) => double(n, 50)))).toEqual(numbers.map((n) => ({ doubled: 2 * n })))
  expect(launcher.count(/Started runner/)).toBeLessThanOrEqual(2)
})

test.for([
  ["in the working directory", { cwd: deployment.home }, {}],
  ["on PATH", {}, { PATH: join(deployment.home, "node_modules/.bin") }],
])("with n8n installed %s, the auth token is all it needs", async ([, options, env]) => {
  const unset = ISOLATED
    ? ["TASK_BROKER_URI", "LAUNCHER_HEALTH_CHECK_ADDRESS", "LAUNCHER_HEALTH_CHECK_PORT", "AUTO_SHUTDOWN_TIMEOUT"]
    : []
  const bare = Object.fromEntries(["CONFIG_PATH", ...unset].map((name) => [`N8N_RUNNERS_${name}`, undefined]))
  await start({ ...bare, ...env }, options)
  expect(await double(3)).toEqual({ doubled: 6 })
  expect(launcher.count(/WARN|ERROR/)).toBe(0)
})

const overridden = { "env-overrides": { NODE_FUNCTION_ALLOW_BUILTIN: "crypto" } }

test("a module that is allowed on the container alone is refused, and the launcher says why", async () => {
  await start({ NODE_FUNCTION_ALLOW_BUILTIN: "path" }, { keys: overridden })
  expect(await deployment.call("module")).toEqual({ refusal: expect.stringMatching(/'path' is disallowed/) })
  expect(launcher.count(/WARN .*NODE_FUNCTION_ALLOW_BUILTIN.*PASS_ENV/)).toBe(1)
})

test.for([
  ["PASS_ENV", overridden, { N8N_RUNNERS_LAUNCHER_PASS_ENV: "NODE_FUNCTION_ALLOW_BUILTIN" }],
  ["default-env", { "default-env": { NODE_FUNCTION_ALLOW_BUILTIN: "crypto" } }, {}],
])("a module that is allowed through %s can be required", async ([, keys, env]) => {
  await start({ NODE_FUNCTION_ALLOW_BUILTIN: "path", ...env }, { keys })
  expect(await deployment.call("module")).toEqual({ joined: "a/b" })
})

const restart = async (...settings) => {
  await launcher.stop("SIGKILL")
  await start(...settings)
}

test("a promise that nobody awaits costs no task, unless the flag is turned off", async () => {
  await start()
  await expectBystandersToFinish(deployment, launcher)
  await restart({}, { keys: { "env-overrides": { NODE_OPTIONS: "--unhandled-rejections=throw" } } })
  expect(await deployment.call("careless", { kind: "reject" })).toEqual({ message: "Error in workflow" })
})

test("seven Code nodes in a row that crash a runner with no preload put no pause on the next", async () => {
  await start({ N8N_RUNNERS_LAUNCHER_PRELOAD: "false" })
  for (let crash = 0; crash < 7; crash++) {
    expect(await deployment.call("careless", { kind: "timer" })).toEqual({ message: "Error in workflow" })
    expect(JSON.parse(await launcher.get("/readyz")).status).toBe("ready")
  }
  expect(await double(21)).toEqual({ doubled: 42 })
  expect(launcher.count(/exited with error.*nobody catches this/), "lines that quote a crash").toBe(7)
  expect(launcher.count(/WARN .*Code node is the usual cause/), "warnings that point to a Code node").toBe(1)
  expect(launcher.count(/crash loop|turn waits|have been waiting/), "claims of a crash loop or a backlog").toBe(0)
})

test("a task that times out gets its remedy, and following it ends that", async () => {
  await start({ N8N_RUNNERS_TASK_TIMEOUT: "1" })
  expect(await double(1, 2500)).not.toEqual({ doubled: 2 })
  await launcher.logged(/WARN .*raise N8N_RUNNERS_TASK_TIMEOUT/)
  await restart({ N8N_RUNNERS_TASK_TIMEOUT: "10" })
  expect(await double(1, 2500)).toEqual({ doubled: 2 })
})

test("insecure mode does nothing until the hardening flags go too, as the warning says", async () => {
  const keys = { "env-overrides": { N8N_RUNNERS_INSECURE_MODE: "true" } }
  await start({}, { keys })
  expect(await deployment.call("eval")).toEqual({ message: "Error in workflow" })
  expect(launcher.count(/flags must go too/)).toBe(1)
  await restart({}, { keys: { ...keys, args: deployment.runnerArgs.slice(-1) } })
  expect(await deployment.call("eval")).toEqual({ sum: 2 })
  expect(launcher.count(/WARN/)).toBe(0)
})

test("ajv works once the one flag is left out, as the manual says", async () => {
  const keys = { "env-overrides": { NODE_FUNCTION_ALLOW_EXTERNAL: "ajv" } }
  await start({}, { keys })
  expect(await deployment.call("ajv")).toEqual({ message: "Error in workflow" })
  await restart({}, { keys: { ...keys, args: deployment.runnerArgs.slice(1) } })
  expect(await deployment.call("ajv")).toEqual({ isValid: true })
})

test("a grant that expires in a slow boot gets its remedy, and a longer one ends that", async () => {
  const slow = {
    keys: { command: "/bin/sh", args: ["-c", 'sleep 15; exec "$@"', "sh", deployment.node, ...deployment.runnerArgs] },
  }
  await n8n.stop()
  n8n = await deployment.n8n("start", brokerPort, { N8N_RUNNERS_GRANT_TOKEN_TTL: "15" })
  await start({ N8N_RUNNERS_LAUNCHER_KEEP_WARM: "javascript" }, slow)
  await launcher.logged(/WARN .*raise N8N_RUNNERS_GRANT_TOKEN_TTL/)
  await n8n.stop()
  n8n = await deployment.n8n("start", brokerPort, { N8N_RUNNERS_GRANT_TOKEN_TTL: "60" })
  expect(await double(7)).toEqual({ doubled: 14 })
})

test("a quick task overtakes one that blocks its runner", async () => {
  await start()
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

test("a task that logs and then computes gets no second runner, unless another waits behind it", async () => {
  await start({ N8N_RUNNERS_AUTO_SHUTDOWN_TIMEOUT: "15" })
  await double(0)
  await sleep(1000)
  expect(await deployment.call("double", { n: 1, log: "a line", spin: 2500 })).toEqual({ doubled: 2 })
  expect(launcher.count(/Started runner/)).toBe(1)

  const unanswered = n8n.count(/took too long to acknowledge/)
  const heavy = deployment.call("double", { n: 1, log: "a line", spin: 6000 })
  await sleep(1000)
  const quick = double(21)
  await launcher.logged(/one more for tasks/)
  expect(await Promise.all([heavy, quick])).toEqual([{ doubled: 2 }, { doubled: 42 }])
  expect(n8n.count(/took too long to acknowledge/), "acceptances that n8n has given up on").toBe(unanswered)
})

test("a runner that idles out while n8n stalls has idled out, and has cut no task short", async () => {
  await start()
  await double(0)
  n8n.child.kill("SIGSTOP")
  try {
    await launcher.logged(/Runner ended with|exited with error/)
  } finally {
    n8n.child.kill("SIGCONT")
  }
  expect(await double(21)).toEqual({ doubled: 42 })
  expect(launcher.output.all).toMatch(/exited on idle timeout\n.*exit code 1/)
  expect(launcher.count(/(WARN|ERROR) +\[launcher/)).toBe(0)
})

test("a Code node that computes past six health checks finishes, once all that the warning names is set", async () => {
  const checks = {
    N8N_RUNNERS_LAUNCHER_RUNNER_CHECK_INTERVAL_MS: "500",
    N8N_RUNNERS_LAUNCHER_RUNNER_CHECK_TIMEOUT_MS: "400",
    N8N_RUNNERS_LAUNCHER_RUNNER_CHECK_DELAY_MS: "2000",
  }
  const long = { N8N_RUNNERS_TASK_TIMEOUT: "300" }
  const compute = () => deployment.call("double", { n: 21, spin: 10_000 })
  const n8nWith = async (heartbeat) => {
    await n8n.stop()
    n8n = await deployment.n8n("start", brokerPort, { ...long, N8N_RUNNERS_HEARTBEAT_INTERVAL: heartbeat })
  }
  await n8nWith("2")
  await start({ ...checks, ...long })
  expect(await compute()).toEqual({ message: "Error in workflow" })
  expect(n8n.output.all).toContain("runner became unresponsive")
  await launcher.logged(/WARN .*N8N_RUNNERS_HEARTBEAT_INTERVAL on n8n/)
  await launcher.logged(/WARN .*dropped the runner as unresponsive.*workflow "double"/)
  expect(launcher.count(/too large|can't see why/)).toBe(0)

  await launcher.stop("SIGKILL")
  await n8nWith("300")
  await start({ ...checks, ...long })
  expect(await compute()).toEqual({ doubled: 42 })
  expect(launcher.count(/unresponsive \(6\/6\)/)).toBe(1)
  expect(launcher.count(/killing it/)).toBe(0)
  await restart(checks)
  expect(await compute()).toEqual({ message: "Error in workflow" })
  expect(launcher.count(/killing it/)).toBe(1)
})

test("a cold start beside a runner of another type leaves at most two warnings in n8n's log", async () => {
  // n8n warns when an offer of another type arrives after a deferral, and a launcher beside a runner makes four a
  // second.
  const python = await deployment.launcher(brokerPort, {
    keys: { "runner-type": "python", args: [SAMPLE_RUNNER, '{"type":"python","python":true}'] },
    env: { N8N_RUNNERS_LAUNCHER_KEEP_WARM: "python" },
  })
  await n8n.logged(/Registered runner "sample"/)
  await sleep(1000)
  await start()
  const before = n8n.count(/No matching task offer/)
  expect(await double(21)).toEqual({ doubled: 42 })
  const warnings = n8n.count(/No matching task offer/) - before
  await python.stop("SIGKILL")
  expect([1, 2]).toContain(warnings)
})

test("a warm runner is there before the first task, and stays", async () => {
  await start({ N8N_RUNNERS_LAUNCHER_KEEP_WARM: "javascript", N8N_RUNNERS_AUTO_SHUTDOWN_TIMEOUT: "1" })
  expect(await double(1)).toEqual({ doubled: 2 })
  expect(await deployment.call("later", { n: 2 })).toEqual({ doubled: 4 })
  expect(launcher.count(/Started runner/)).toBe(1)
  expect(launcher.count(/offer to be accepted/)).toBe(0)
})

test("a task that arrives during the drain outlasts the runner's own time to stop", async () => {
  await start({}, { keys: { "env-overrides": { N8N_RUNNERS_GRACEFUL_SHUTDOWN_TIMEOUT: "1" } } })
  launcher.child.kill("SIGTERM")
  await launcher.logged(/Stopping on SIGTERM/)
  expect(await double(6, 4000)).toEqual({ doubled: 12 })
})

test("the launcher outlives a restart of n8n", async () => {
  await start()
  await n8n.stop()
  await launcher.logged(/Task broker is down/)
  n8n = await deployment.n8n("start", brokerPort)
  expect(await double(5)).toEqual({ doubled: 10 })
})

test("a launcher that is signalled ahead of n8n still starts a runner for a later Code node", async () => {
  await start()
  const exit = launcher.stop()
  expect(await deployment.call("later", { n: 2 })).toEqual({ doubled: 4 })
  expect(launcher.count(/Sent SIGTERM to the runner|Told the runner/)).toBe(0)
  expect(await n8n.stop()).toBe(0)
  expect(await exit).toBe(0)
  n8n = await deployment.n8n("start", brokerPort)
})

// Outside queue mode n8n drains its broker on SIGTERM without waiting for executions, so it refuses their later tasks.
test("a pod stop finishes the task in flight; n8n itself refuses a Code node that is reached later", async () => {
  await start({ N8N_RUNNERS_AUTO_SHUTDOWN_TIMEOUT: "15" })
  await Promise.all([double(0), deployment.call("later", { n: 0 })])
  const calls = Promise.all([double(1, 4000), deployment.call("later", { n: 2 })])
  await sleep(1000) // half of the later execution's pause
  const exits = Promise.all([n8n.stop(), launcher.stop()])
  expect(await calls).toEqual([{ doubled: 2 }, { message: "Error in workflow" }])
  const [n8nCode, launcherCode] = await exits
  expect({ n8nCode, launcherCode }).toEqual({ n8nCode: 0, launcherCode: 0 })
  expect(n8n.output.all).toContain("Task request timed out")
  expect(launcher.count(/WARN|ERROR/)).toBe(0)
})
