// Advice that is given while serving: the trouble gets it, and following it ends the trouble.
import { chmodSync, renameSync } from "node:fs"
import { expect } from "vitest"
import { childrenOf, freePort, isAlive, until } from "../../scripts/lib/processes.mjs"
import { MAIN } from "../../scripts/lib/project.mjs"
import { AS_PID_1, HAS_NAMESPACES } from "../support/machine.js"
import { advised, expectNoTrouble, restart } from "../support/remedies.js"
import { behindScript, test } from "../support/rig.js"

const R = "N8N_RUNNERS_"
const PASS_ENV = `${R}LAUNCHER_PASS_ENV`
const CHECKS = { [`${R}LAUNCHER_RUNNER_CHECK_DELAY_MS`]: "1000", [`${R}LAUNCHER_RUNNER_CHECK_INTERVAL_MS`]: "200" }

test.for([
  ["a wrong token", () => ({ [`${R}AUTH_TOKEN`]: "wrong" }), /refused the auth token.*same value/],
  [
    "a wrong port",
    async () => ({ [`${R}TASK_BROKER_URI`]: `127.0.0.1:${await freePort()}` }),
    /refused.*Start n8n with/,
  ],
  ["https", (rig) => ({ [`${R}TASK_BROKER_URI`]: `https://127.0.0.1:${rig.broker.port}` }), /TLS failed.*use http:/],
  [
    "another service",
    (rig) => ({ [`${R}TASK_BROKER_URI`]: `127.0.0.1:${rig.healthPort}` }),
    /other than a task broker.*broker's port/,
  ],
  [
    "a taken health port",
    (rig) => ({ [`${R}LAUNCHER_HEALTH_CHECK_PORT`]: `${rig.broker.port}` }),
    /in use.*HEALTH_CHECK_PORT/,
  ],
  [
    "a wrong probe address",
    () => ({ ...CHECKS, [`${R}HEALTH_CHECK_SERVER_HOST`]: "127.0.0.2", [`${R}LAUNCHER_KEEP_WARM`]: "javascript" }),
    /Health check.*check `N8N_RUNNERS_HEALTH_CHECK_SERVER_HOST/,
  ],
])("%s names the variable, and correcting that alone ends it", async ([, envOf, advice], { rig }) => {
  await rig.launch({ env: await envOf(rig) })
  await advised(rig, advice)
  await restart(rig, { env: CHECKS })
  await rig.serve("javascript", { takesMs: 1500 })
  expectNoTrouble(rig)
})

test("a wrong token with many types names the token, and not the 429s of the retries", async ({ rig }) => {
  await rig.launch({
    entries: await Promise.all(["a", "b", "c", "d"].map((type) => rig.entry({ type }))),
    env: { [`${R}AUTH_TOKEN`]: "wrong" },
  })
  await until("some 429s", () => rig.broker.rateLimited >= 3)
  expect(
    [rig.output.all, (await rig.get("/readyz")).body].map((text) => [/auth token/.test(text), /HTTP 429/.test(text)]),
  ).toEqual([
    [true, false],
    [true, false],
  ])
})

test("passing a proxy on, as the warning says, does not cut Python off from the broker", async ({ rig }) => {
  const entries = [await rig.entry({ type: "python" })]
  const env = { HTTPS_PROXY: `http://127.0.0.1:${await freePort()}` }
  await rig.launch({ entries, env })
  await rig.logged(/HTTPS_PROXY is set, but does not reach.*PASS_ENV.*ENV_ACCESS=false/)
  await restart(rig, {
    entries,
    env: { ...env, N8N_BLOCK_RUNNER_ENV_ACCESS: "false", [PASS_ENV]: "HTTPS_PROXY,N8N_BLOCK_RUNNER_ENV_ACCESS" },
  })
  expect((await rig.serve("python")).env).toMatchObject(env)
  expectNoTrouble(rig)
})

test("raising the limit, as the warning says, ends a backlog", async ({ rig }) => {
  const entries = [await rig.entry({}, { "env-overrides": { [`${R}MAX_CONCURRENCY`]: "1" } })]
  await rig.launch({ entries })
  await rig.begin({ takesMs: 60_000 })
  const waiting = rig.broker.submit("javascript", { takesMs: 60_000 })
  await rig.logged(/Tasks have been waiting.*Raise N8N_RUNNERS_LAUNCHER_MAX_RUNNERS/)
  await restart(rig, { entries, env: { [`${R}LAUNCHER_MAX_RUNNERS`]: "2" } })
  await rig.serve()
  expect(waiting.state).toBe("running")
  expectNoTrouble(rig)
})

test("raising the deadline, as the warning says, lets a task finish", async ({ rig }) => {
  const clock = { [`${R}GRACEFUL_SHUTDOWN_TIMEOUT`]: "1", [PASS_ENV]: `${R}GRACEFUL_SHUTDOWN_TIMEOUT` }
  const stopDuringTask = async (env) => {
    await rig.launch({ env: { ...clock, ...env } })
    const task = await rig.begin({ takesMs: 3000 })
    rig.launcher.kill("SIGINT")
    await rig.exit()
    await until("the task's end", () => task.state !== "running")
    return { task: task.state, isWarned: /cut short. Raise N8N_RUNNERS_LAUNCHER_GRACEFUL/.test(rig.output.all) }
  }
  expect(await stopDuringTask()).toEqual({ task: "lost", isWarned: true })
  expect(await stopDuringTask({ [`${R}LAUNCHER_GRACEFUL_SHUTDOWN_TIMEOUT`]: "30" })).toEqual({
    task: "done",
    isWarned: false,
  })
})

test.for([
  ["Windows line ends", '#!/bin/sh\r\nexec "$@"\r\n', 0o755, /CRLF.*Save it with LF/],
  ["a byte-order mark", '\ufeff#!/bin/sh\nexec "$@"\n', 0o755, /byte-order mark/],
  ["a missing interpreter", '#!/no/bash\nexec "$@"\n', 0o755, /interpreter \/no\/bash.*correct the #! line/],
  ["one that env can't find", '#!/usr/bin/env nosh\nexec "$@"\n', 0o755, /interpreter nosh/],
  ["no permission", '#!/bin/sh\nexec "$@"\n', 0o644, /execute permission/],
])("--check sees a script with %s, and the mended one serves", async ([, text, mode, advice], { rig }) => {
  const { command, args } = await rig.entry()
  const entries = [await rig.entry({}, { command: rig.write("run", text, { mode }), args: [command, ...args] })]
  await rig.launch({ entries, args: ["--check", "javascript"] })
  expect(await rig.exit()).toBe(1)
  expect(rig.output.stdout).toMatch(advice)
  chmodSync(rig.write("run", '#!/usr/bin/env sh\nexec "$@"\n'), 0o755)
  await rig.launch({ entries, args: ["--check", "javascript"] })
  expect(await rig.exit()).toBe(0)
  await rig.launch({ entries })
  await rig.serve()
  expectNoTrouble(rig)
})

test("a runner's port that is taken names the key, and another port ends it", async ({ rig }) => {
  await rig.launch({ entries: [await rig.entry({}, { "health-check-server-port": await rig.holdPort() })] })
  await rig.serve()
  await rig.logged(/Something else holds.*Change "health-check-server-port"/)
  await restart(rig)
  await rig.serve()
  expectNoTrouble(rig)
})

test("a command that has gone is named, and putting it back ends it with no restart", async ({ rig }) => {
  const entry = await behindScript(rig, 'exec "$@"')
  const script = entry.command
  await rig.launch({ entries: [entry] })
  await rig.serve()
  renameSync(script, `${script}.moved`)
  await rig.logged(/Runner can't start.*wrapper\.sh does not exist/)
  renameSync(`${script}.moved`, script)
  await rig.serve()
})

test("a longer task timeout, as the warning says, spares a task that blocks for long", async ({ rig }) => {
  const outcome = async () => {
    const task = await rig.begin({ blocksMs: 3500 })
    await until("the task's end", () => task.state !== "running")
    return task.state
  }
  const env = {
    ...CHECKS,
    [`${R}LAUNCHER_RUNNER_CHECK_TIMEOUT_MS`]: "100",
    [`${R}LAUNCHER_RUNNER_CHECK_MAX_FAILURES`]: undefined,
  }
  await rig.launch({ env })
  expect(await outcome()).toBe("lost")
  await rig.logged(/N8N_RUNNERS_TASK_TIMEOUT on n8n and on the launcher/)
  await restart(rig, { env: { ...env, [`${R}TASK_TIMEOUT`]: "300" } })
  expect(await outcome()).toBe("done")
})

test.runIf(HAS_NAMESPACES)("an init, as the warning says, ends Python's zombies", async ({ rig }) => {
  const entries = [await rig.entry({ type: "python", forks: true })]
  const zombiesAfterARun = async () => {
    await rig.serve("python")
    await rig.offer("python")
    const [pid1] = childrenOf(rig.launcher.pid)
    return () => childrenOf(pid1).filter((pid) => !isAlive(pid)).length
  }
  await rig.launch({ entries, command: [...AS_PID_1, process.execPath, MAIN] })
  await until("a zombie", await zombiesAfterARun())
  await rig.logged(/WARN .*zombies. Put an init in front/)

  // A shell that waits for its command reaps orphans too.
  await restart(rig, { entries, command: [...AS_PID_1, "sh", "-c", '"$@"; exit', "sh", process.execPath, MAIN] })
  const zombies = await zombiesAfterARun()
  await until("no zombie", () => zombies() === 0)
  expectNoTrouble(rig)
})
