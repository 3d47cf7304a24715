// The real preload, in the sample runner.
import { readFileSync } from "node:fs"
import { join } from "node:path"
import { describe, expect } from "vitest"
import { memoryOf, sleep, until } from "../../scripts/lib/processes.mjs"
import { ROOT } from "../../scripts/lib/project.mjs"
import { expectNoTrouble } from "../support/remedies.js"
import { test } from "../support/rig.js"

const PRELOAD = "N8N_RUNNERS_LAUNCHER_PRELOAD"
const QUICK_CHECKS = {
  N8N_RUNNERS_LAUNCHER_RUNNER_CHECK_DELAY_MS: "1000",
  N8N_RUNNERS_LAUNCHER_RUNNER_CHECK_INTERVAL_MS: "300",
  N8N_RUNNERS_LAUNCHER_RUNNER_CHECK_TIMEOUT_MS: "250",
}

async function launch(rig, { env, keys, args, ...options } = {}) {
  await rig.launch({ entries: [await rig.preloadedEntry({ idleMs: 60_000, ...options }, keys)], env, args })
}
const namesOf = ({ execution, settings: { workflow = "Sample" } }) =>
  `workflow "${workflow}" \\(id w1\\), node "Code", execution ${execution}`
const logged = (rig, before, task) => rig.logged(new RegExp(`${before}.*${namesOf(task)}`))
const runnersOffers = ({ broker }) => broker.received.filter(({ validFor }) => validFor > 20)
const ended = (task) => until("the task's end", () => !["queued", "matched", "running"].includes(task.state))

test("the preload imports only Node's own modules", () => {
  const imports = [...readFileSync(join(ROOT, "dist/preload.js"), "utf8").matchAll(/require\("([^"]+)"\)/g)]
  expect(imports.length).toBeGreaterThan(0)
  expect(imports.map(([, name]) => name).filter((name) => !name.startsWith("node:"))).toEqual([])
})

describe("where it does not fit, the runner serves as it is", () => {
  test.for([
    ["turned off", { env: { [PRELOAD]: "false" } }, /INFO .*no preload, since \w+_PRELOAD is false/],
    ["in an untested version", { version: "3.0.0" }, /INFO .*no preload, since .*"3.0.0"/],
  ])("%s", async ([, options, line], { rig }) => {
    await launch(rig, options)
    await rig.serve()
    expect(rig.output.all).toMatch(line)
    expect(runnersOffers(rig)[0].validFor).toBe(5000)
    expectNoTrouble(rig)
  })

  test("in another shape, with one line for any number of launches", async ({ rig }) => {
    await launch(rig, { idleMs: 500, prelude: "delete module.parent.exports.TaskRunner.prototype.sendOffers" })
    await rig.serve()
    await rig.logged(/idle timeout/)
    await sleep(1000) // From outside, a task that comes at the moment of the exit looks like the first one, still waiting.
    await rig.serve()
    expect(rig.output.all.match(/INFO .*supervised from outside/g)).toHaveLength(1)
    expectNoTrouble(rig)
  })

  test.for([
    [{}, /preload +applies/],
    [{ [PRELOAD]: "false" }, /preload +none, since/],
  ])("and --check says so: %j", async ([env, row], { rig }) => {
    await launch(rig, { env, args: ["--check", "javascript"] })
    expect(await rig.exit()).toBe(0)
    expect(rig.output.all).toMatch(row)
  })
})

test("a crash loop names the switch, and the switch ends one that the preload causes", async ({ rig }) => {
  const prelude = 'if (process.execArgv.includes("--require")) process.exit(1)'
  await launch(rig, { prelude })
  const task = rig.broker.submit()
  await rig.logged(/crash loop.*_PRELOAD=false/)
  rig.launcher.kill("SIGINT")
  await rig.exit()
  await launch(rig, { prelude, env: { [PRELOAD]: "false" } })
  expect(await rig.result(task)).toMatchObject({ doubled: 0 })
})

test("a task's worker thread and child process get no channel", async ({ rig }) => {
  await launch(rig)
  const file = rig.write("child.cjs", 'if (process.listenerCount("uncaughtExceptionMonitor") > 0) throw new Error()')
  const script = `Promise.all([
    new (require("worker_threads").Worker)(${JSON.stringify(file)}), require("child_process").fork(${JSON.stringify(file)})
  ].map((child) => new Promise((done) => child.on("exit", (code) => done(code && process.exit(1))))))`
  const { env } = await rig.serve("javascript", { script })
  expect(Object.keys(env).filter((name) => name.includes("BRIEF"))).toEqual([])
  expectNoTrouble(rig)
})

describe("a stray error", () => {
  test("in a timer fails its own task with its text, and no other", async ({ rig }) => {
    await launch(rig)
    const bystander = await rig.begin({ takesMs: 1500 })
    const careless = await rig.begin({ mistake: "timer", takesMs: 5000, workflow: "Orders" })
    await rig.result(bystander)
    expect(careless).toMatchObject({ state: "failed", error: { message: "nobody catches this [line 1]" } })
    await logged(rig, "WARN .*its task has failed", careless)
    expect(rig.diary()).toHaveLength(1)
  })

  test.for([
    ["late", "after it had returned", "nobody catches this"],
    ["reject", "did not await", "nobody awaits this"],
    ["request", "did not await", "connection refused"],
  ])("of the kind %s is named with its text, and fails nothing", async ([mistake, what, text], { rig }) => {
    await launch(rig)
    const careless = await rig.begin({ mistake })
    const bystander = await rig.begin({ takesMs: 1000 })
    await Promise.all([rig.result(careless), rig.result(bystander)])
    await rig.logged(new RegExp(`WARN .*${what}.*${namesOf(careless)}.*${text}`))
    expect((await rig.get("/metrics")).body).toContain('stray_errors_total{runner_type="javascript"} 1\n')
  })

  test("that throws when it is read still fails only its task", async ({ rig }) => {
    await launch(rig)
    const script = "setTimeout(() => { throw new Proxy({}, { get() { throw 1 } }) })"
    const careless = await rig.begin({ script, takesMs: 5000 })
    await ended(careless)
    expect(careless.error.message).toBe("Unknown error")
    expect((await rig.serve()).pid).toBe(rig.diary()[0].pid)
  })

  test("of no task ends the runner, whose tasks are named and not blamed", async ({ rig }) => {
    await launch(rig, { prelude: 'process.on("SIGUSR2", () => { throw new Error("of no task") })' })
    const task = await rig.begin({ takesMs: 10_000 })
    await sleep(100)
    process.kill(rig.diary()[0].pid, "SIGUSR2")
    await logged(rig, "exited with error: exit code 1.*Its task", task)
    expect(rig.output.all).not.toContain("The cause is")
  })

  test("ends the runner if the operator's own flag says so", async ({ rig }) => {
    await launch(rig, { keys: { "env-overrides": { NODE_OPTIONS: "--unhandled-rejections=throw" } } })
    const careless = await rig.begin({ mistake: "reject", takesMs: 5000 })
    await logged(rig, "exited with error.*The cause is", careless)
  })
})

describe("the tasks are named, the latest first,", () => {
  test("when the runner is killed for its health, which its port could not have shown", async ({ rig }) => {
    await launch(rig, { crashesOnProbe: true, env: QUICK_CHECKS })
    const waiting = await rig.begin({ takesMs: 60_000, workflow: "Waits" })
    await sleep(2000)
    expectNoTrouble(rig)
    const blocking = await rig.begin({ blocksMs: 60_000, workflow: "Loops" })
    await rig.logged(
      new RegExp(`Unresponsive runner process was terminated.*${namesOf(blocking)}; ${namesOf(waiting)}`),
    )
    expect(rig.output.all).toContain("Found runner unresponsive (6/6)")
    expect((await rig.get("/metrics")).body).toContain('tasks_total{runner_type="javascript",outcome="lost"} 2\n')
  })

  test("when the runner has been blocked for 10 s, once", async ({ rig }) => {
    await launch(rig)
    const task = await rig.begin({ blocksMs: 11_500 })
    await rig.result(task)
    expect(rig.output.all.match(/WARN .*/g)).toEqual([
      expect.stringMatching(`pid ${task.result.pid}.* blocked for 10 s.*${namesOf(task)}`),
    ])
  })

  test("when n8n's heartbeat has dropped the runner", async ({ rig }) => {
    rig.broker.heartbeatMs = 700
    await launch(rig)
    const task = await rig.begin({ blocksMs: 2500 })
    await logged(rig, "WARN .*heartbeat", task)
    expect(rig.output.all).not.toMatch(/too large|can't see why/)
  })

  test("when one outlasts the deadline", async ({ rig }) => {
    await launch(rig, { env: { N8N_RUNNERS_LAUNCHER_GRACEFUL_SHUTDOWN_TIMEOUT: "1" } })
    const task = await rig.begin({ takesMs: 60_000 })
    rig.launcher.kill("SIGINT")
    expect(await rig.exit()).toBe(1)
    await logged(rig, "was killed", task)
  })
})

test("a hostile name stays one short line of text, is a field in JSON, and reaches no route", async ({ rig }) => {
  await launch(rig, { env: { N8N_RUNNERS_LAUNCHER_LOG_FORMAT: "json" } })
  const workflow = `Hostile\n\x1b[2J\u2028\u009b"${rig.broker.authToken}${"x".repeat(2 ** 20)}`
  await ended(await rig.begin({ workflow, error: { message: "Task execution timed out after 60 seconds" } }))
  const [line] = await rig.logged(/.*A task timed out.*/)
  expect(line.length).toBeLessThan(800)
  const { message, tasks } = JSON.parse(line)
  expect(tasks).toEqual([
    { workflowId: "w1", workflowName: expect.stringMatching(/^Hostile/), nodeName: "Code", executionId: "1" },
  ])
  expect(message + tasks[0].workflowName).toMatch(/^[ -~]*$/)
  expect(rig.output.all).not.toContain(rig.broker.authToken)
  const { body } = await rig.get("/metrics")
  expect(body).toContain('tasks_total{runner_type="javascript",outcome="timeout"} 1\n')
  expect(body + (await rig.get("/readyz")).body).not.toContain("Hostile")
})

describe("its offers", () => {
  test("leave a burst of tasks that compute to more than one runner", async ({ rig }) => {
    await launch(rig)
    await rig.serve()
    const results = await Promise.all(Array.from({ length: 8 }, () => rig.serve("javascript", { blocksMs: 1000 })))
    expect(new Set(results.map(({ pid }) => pid)).size).toBe(2)
    expect(new Set(runnersOffers(rig).map(({ validFor }) => validFor))).toEqual(new Set([500]))
  })

  test("never exceed the runner's concurrency", async ({ rig }) => {
    await launch(rig, { keys: { "env-overrides": { N8N_RUNNERS_MAX_CONCURRENCY: "2" } } })
    const tasks = Array.from({ length: 6 }, () => rig.broker.submit("javascript", { takesMs: 700 }))
    let most = 0
    await until("all results", () => {
      most = Math.max(most, tasks.filter(({ state }) => state === "running").length)
      return tasks.every(({ state }) => state === "done")
    })
    expect(most).toBe(2)
  })

  test("go on beside a task whose data is slow to come", async ({ rig }) => {
    await launch(rig, { env: { N8N_RUNNERS_LAUNCHER_MAX_RUNNERS: "1" } })
    const slow = await rig.begin({ dataMs: 30_000 })
    await sleep(600)
    await rig.serve()
    expect(slow.state).toBe("running")
  })

  test("leave no task with the runner that the older broker has given up on", async ({ rig }) => {
    rig.broker.older = true
    await launch(rig, { idleMs: 1000, env: { N8N_RUNNERS_LAUNCHER_MAX_RUNNERS: "1" } })
    await rig.serve()
    await sleep(600)
    await rig.begin({ blocksMs: 3000 })
    await sleep(50)
    await rig.serve()
    await rig.logged(/idle timeout/)
    expect(rig.diary()).toHaveLength(1)
  })
})

describe("a runner retires", () => {
  test("on SIGINT, with no signal of its own, and leaves later tasks to the next launcher", async ({ rig }) => {
    await launch(rig)
    const running = await rig.begin({ takesMs: 2000 })
    rig.launcher.kill("SIGINT")
    await sleep(1000)
    const later = rig.broker.submit()
    expect(await rig.exit()).toBe(0)
    expect([running.state, later.state]).toEqual(["done", "queued"])
    expect(rig.diary("SIGTERM")).toEqual([])
    expectNoTrouble(rig)
  })

  test("on SIGTERM two kill margins before the deadline, and serves until then", async ({ rig }) => {
    const env = {
      N8N_RUNNERS_GRACEFUL_SHUTDOWN_TIMEOUT: "3",
      N8N_RUNNERS_LAUNCHER_PASS_ENV: "N8N_RUNNERS_GRACEFUL_SHUTDOWN_TIMEOUT",
    }
    await launch(rig, { env })
    await rig.serve()
    rig.launcher.kill("SIGTERM")
    await rig.logged(/Stopping on SIGTERM, within 23 s/)
    await rig.serve("javascript", { takesMs: 4000 })
    expect(await rig.exit()).toBe(0)
    expectNoTrouble(rig)
  })

  test("when its broker has gone, if it would stay", async ({ rig }) => {
    await launch(rig, { outlivesBroker: true })
    await rig.serve()
    rig.broker.crash()
    await rig.logged(/Runner stopped/)
    expect(rig.diary("SIGTERM")).toEqual([])
  })
})

test.for([
  ["floods the channel", '\'{"_tag":"Beat"}\\n\'.repeat(4000)', /flooded/],
  [
    "names endless tasks",
    'Array.from({ length: 600 }, () => JSON.stringify({ _tag: "Accepted", taskId: String(Math.random()) }) + "\\n").join("")',
    /flooded/,
  ],
  ["writes nonsense to it", '"nonsense\\n"', /nonsense/],
  ["writes one endless line", '"x".repeat(65536)', /nonsense/],
  ["closes it", undefined, /closed/],
])("a runner that %s keeps its tasks, and is supervised from outside", async ([, text, words], { rig }) => {
  await launch(rig, { graceMs: 500 })
  const bystander = await rig.begin({ takesMs: 2500 })
  const before = memoryOf(rig.launcher.pid).resident
  const write = `for (const end = Date.now() + 300; Date.now() < end; ) try { require("fs").writeSync(3, ${text}) } catch {}`
  await rig.serve("javascript", { script: text ? write : 'require("fs").closeSync(3)' })
  await rig.logged(new RegExp(`WARN .*${words.source}.*supervised from outside`))
  expect((await rig.serve()).pid).toBe((await rig.result(bystander)).pid)
  expect(memoryOf(rig.launcher.pid).resident - before).toBeLessThan(20)
  rig.launcher.kill("SIGINT")
  expect(await rig.exit()).toBe(0)
  expect(rig.diary("SIGTERM")).toHaveLength(1)
})

test("a launcher that is frozen holds up no task", async ({ rig }) => {
  await launch(rig)
  await rig.serve()
  rig.launcher.kill("SIGSTOP")
  for (let task = 0; task < 300; task++) await rig.serve("javascript", { workflow: "\x01".repeat(80) })
  rig.launcher.kill("SIGCONT")
  await until("the count", async () => (await rig.get("/metrics")).body.includes('outcome="success"} 301\n'))
})
