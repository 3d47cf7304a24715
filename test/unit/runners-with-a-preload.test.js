// What follows from a preload's facts. test/e2e/preload.test.js has the real one.
import { describe, expect, test } from "vitest"
import { configure, entry, STOCK_SCRIPT, stockPackage } from "../support/host.js"
import { it } from "../support/quickClock.js"
import { deferrals, habits, linesOf, pass, simulate, warningsOf } from "../support/simulation.js"

const newest = ({ processes }) => processes.all.at(-1)

/** A world with a runner that has registered, and has served a task. */
function* serving(options) {
  const world = yield* simulate({ preload: true, ...options })
  const runner = yield* world.launch()
  runner.tell({ _tag: "Registered" })
  runner.tell({ _tag: "Accepted", taskId: "first" })
  runner.tell({ _tag: "Ended", taskId: "first", outcome: "success" })
  yield* pass(3000)
  return { ...world, runner }
}

function give(runner, nodeName) {
  runner.tell({ _tag: "Accepted", taskId: nodeName })
  runner.tell({ _tag: "Named", taskId: nodeName, names: { nodeName } })
}

test.for([
  ["n8n 2's runner", "File", {}],
  ["n8n 1's runner", "File", { files: stockPackage("1.59.49") }],
  ["n8n 3's runner", "None", { files: stockPackage("3.0.0") }],
  ["a runner with no package.json", "None", { files: {} }],
  ["a runner with the switch off", "None", { env: { N8N_RUNNERS_LAUNCHER_PRELOAD: "0" } }],
  ["a runner under the permission model", "None", { entries: [entry({ args: ["--permission", STOCK_SCRIPT] })] }],
  ["a wrapped runner", undefined, { entries: [entry({ command: "/wrapper.sh", args: [STOCK_SCRIPT] })] }],
])("the preload of %s is: %s", ([, tag, options]) => {
  const { runners } = configure({ entries: [entry({ args: [STOCK_SCRIPT] })], files: stockPackage(), ...options })
  expect(runners[0].preload?._tag).toBe(tag)
})

test.for([
  [[], "File"],
  [["--max-old-space-size=256"], "File"],
  [["--require", "./agent.js"], "None"],
  [["--import=agent"], "None"],
  [["--enable-source-maps"], "None"],
])("the boot cache of a runner with the flags %j is: %s", ([flags, tag]) => {
  const ways = [
    { args: [...flags, STOCK_SCRIPT] },
    { args: [STOCK_SCRIPT], "env-overrides": { NODE_OPTIONS: flags.join(" ") } },
  ]
  for (const keys of ways)
    expect(configure({ entries: [entry(keys)], files: stockPackage() }).runners[0].preload.bootCache._tag).toBe(tag)
})

describe("a blocked runner", () => {
  it("gets another beside it at the first accepted offer", function* () {
    const world = yield* serving()
    world.runner.busy = true
    world.runner.tell({ _tag: "Blocked" })
    yield* pass(1000)
    expect(world.processes.all).toHaveLength(1)
    world.broker.submit()
    yield* pass(250)
    expect(world.processes.all).toHaveLength(2)
    expect(deferrals(world)).toBe(2)
  })

  it("gets one warning for each block of 10 s", function* () {
    const world = yield* serving()
    give(world.runner, "Parse")
    for (const ms of [9000, 30_000, 11_000]) {
      world.runner.tell({ _tag: "Blocked" })
      yield* pass(ms)
      world.runner.tell({ _tag: "Resumed" })
      yield* pass(100)
    }
    expect(warningsOf(world)).toEqual(Array(2).fill(expect.stringMatching(/pid 1.*blocked for 10 s.*node "Parse"/)))
  })
})

describe("a crash", () => {
  it("with a task in the runner is no failed start, whatever the kernel, the output and the queue say", function* () {
    const world = yield* simulate({ preload: true, prepare: habits({ busy: true, kernel: "denies" }) })
    world.broker.submit()
    for (let crash = 0; crash < 4; crash++) {
      yield* pass(100)
      newest(world).tell({ _tag: "Registered" })
      give(newest(world), "Parse")
      newest(world).end(1)
    }
    yield* pass(100)
    expect(world.seen("BackingOff")).toEqual([])
    expect(world.seen("CrashedServing")).toHaveLength(4)
  })

  it("with no task is a failed start, though the output shows task code", function* () {
    const world = yield* simulate({ preload: true, prepare: habits({ busy: true }) })
    world.broker.submit()
    yield* pass(100)
    newest(world).tell({ _tag: "Registered" })
    yield* pass(300)
    newest(world).show("task-code")
    newest(world).end(1)
    yield* pass(100)
    expect(world.seen("BackingOff")).toHaveLength(1)
  })

  for (const [code, words] of [
    [1002, /heartbeat.*node "Parse"/],
    [1009, /too large.*node "Parse"/],
  ]) {
    it(`after the close code ${code} names the task whose result n8n did not take`, function* () {
      const world = yield* serving()
      give(world.runner, "Parse")
      world.runner.tell({ _tag: "Ended", taskId: "Parse", outcome: "success" })
      world.runner.tell({ _tag: "Closed", code })
      world.runner.show("hung-up")
      world.runner.end(1)
      yield* pass(100)
      expect(warningsOf(world)[0]).toMatch(words)
    })
  }
})

it("a runner that n8n never lets in fails its health checks, and makes way", function* () {
  const world = yield* simulate({ preload: true, warm: ["javascript"], env: { N8N_RUNNERS_TASK_TIMEOUT: "600" } })
  yield* pass(64_000)
  expect(world.processes.all.map(({ signals }) => signals)).toEqual([["SIGKILL"], []])
})

it("a runner that is written off retires at once, with no signal", function* () {
  const world = yield* serving()
  for (const connection of world.broker.connections) connection.break("silent")
  yield* pass(1000)
  world.runner.busy = true
  world.broker.submit()
  yield* pass(1000)
  expect(world.runner).toMatchObject({ isRetiring: true, signals: [] })
})

for (const [deadline, retiresAtMs] of [
  [undefined, 30_000],
  ["120", 100_000],
  ["10", 5000],
]) {
  it(`on SIGTERM with the deadline ${deadline}, it retires after ${retiresAtMs} ms and no other starts`, function* () {
    const world = yield* serving({ env: { N8N_RUNNERS_LAUNCHER_GRACEFUL_SHUTDOWN_TIMEOUT: deadline } })
    yield* world.signal("SIGTERM")
    yield* pass(retiresAtMs - 1)
    expect(world.runner.isRetiring).toBe(false)
    yield* pass(1)
    expect(world.runner).toMatchObject({ isRetiring: true, signals: [] })
    world.runner.busy = true
    world.broker.submit()
    yield* pass(2000)
    world.runner.end(0)
    yield* pass()
    expect(world.processes.all).toHaveLength(1)
    expect(world.exitCode()).toBe(0)
  })
}

it("lines that name a task are logged twenty times a minute at most", function* () {
  const world = yield* serving()
  for (let error = 0; error < 100; error++) {
    world.runner.tell({ _tag: "Stray", kind: "rejected", text: "no", names: { executionId: String(error) } })
    yield* pass(1000)
  }
  expect(linesOf(world).filter((line) => line.includes("did not await"))).toHaveLength(40)
})
