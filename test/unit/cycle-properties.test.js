import { expect, it } from "@effect/vitest"
import { Effect, FastCheck as fc, Random, TestContext } from "effect"
import { pass, simulate } from "../support/simulation.js"

const TYPES = ["javascript", "python"]
const FAULTS = ["refused", "reset", "hang", "rate-limited", "server-error", "wrong-token", "garbled", "closed"]

const pick = ({ processes }, { type, which }) => processes.living(type).at(which)
const alter = (fields) => (world, step) => Object.assign(pick(world, step) ?? {}, fields)

const ACTIONS = {
  task: ({ broker }, { type }) => broker.submit(type),
  fault: ({ broker }, { route, kind }) => broker.faults[route].push(kind),
  cut: ({ broker }, { which, kind }) => [...broker.connections].at(which)?.break(kind === "hang" ? "silent" : "closed"),
  drain: ({ broker }) => broker.drain(),
  outage: ({ broker, processes }, { which }) => {
    for (const runner of processes.living()) runner.connected = false
    broker.goDown(which === 0 ? "closed" : "going-away")
  },
  recovery: (world) => {
    if (!world.broker.up) ACTIONS.outage(world, { which: -1 })
    world.broker.up = true
  },
  idle: (world, step) => pick(world, step)?.end(0),
  crash: (world, step) => pick(world, step)?.end(1),
  kill: (world, step) => pick(world, step)?.end(null, "SIGKILL"),
  freeze: alter({ healthy: false, busy: true }),
  block: ({ broker, processes }, { type }) => {
    for (const runner of processes.living(type)) runner.busy = true
    broker.submit(type)
  },
  unblock: alter({ busy: false }),
  slowBoots: ({ processes }) => Object.assign(processes.habits, { up: processes.habits.up === false }),
  boot: alter({ up: true }),
  uninstall: ({ processes }, { type }) => processes.missing.add(type),
  install: ({ processes }) => processes.missing.clear(),
}
const FREQUENT = [...Array(4).fill("task"), ...Array(8).fill("block"), "recovery", "recovery", "recovery", "install"]

const steps = (maxLength) =>
  fc.array(
    fc.record({
      action: fc.constantFrom(...Object.keys(ACTIONS), ...FREQUENT),
      type: fc.constantFrom(...TYPES),
      which: fc.constantFrom(0, -1),
      route: fc.constantFrom("health", "auth", "connect"),
      kind: fc.constantFrom(...FAULTS),
      // With no pause, the next action lands before the cycle has seen this one.
      pauseMs: fc.constantFrom(undefined, 0, 60, 300, 1200, 1200),
    }),
    { maxLength, size: "max" },
  )
const signal = fc.constantFrom("SIGTERM", "SIGHUP", "SIGINT")
const scenario = fc.record({
  before: steps(30),
  warm: fc.constantFrom([], [], ["python"]),
  limit: fc.constantFrom(1, 2, 3),
  heals: fc.boolean(),
  first: signal,
  during: steps(8),
  second: fc.option(signal),
})

const env = {
  N8N_RUNNERS_LAUNCHER_GRACEFUL_SHUTDOWN_TIMEOUT: "5",
  N8N_RUNNERS_LAUNCHER_RUNNER_CHECK_DELAY_MS: "0",
  N8N_RUNNERS_LAUNCHER_RUNNER_CHECK_INTERVAL_MS: "700",
  N8N_RUNNERS_LAUNCHER_RUNNER_CHECK_MAX_FAILURES: "2",
}

const play = ({ before, warm, limit, heals, first, during, second }) =>
  Effect.gen(function* () {
    const broken = []
    const prepare = ({ broker, processes }) => {
      processes.onStart = (runner) => {
        const others = processes.living(runner.type).filter((other) => other !== runner)
        if (others.length >= limit) broken.push("more than the limit")
        if (others.some(({ up }) => !up)) broken.push("two booting")
        runner.connected = broker.up
      }
    }
    const world = yield* simulate({ types: TYPES, warm, env, keys: { "max-runners": limit }, prepare })
    const { broker, processes } = world
    const take = (step) =>
      Effect.suspend(() => {
        ACTIONS[step.action](world, step)
        for (const runner of processes.living()) runner.wasUnwell ||= !runner.up || !runner.healthy
        return step.pauseMs === undefined ? Effect.void : pass(step.pauseMs)
      })

    yield* Effect.forEach(before, take)
    if (heals) {
      ACTIONS.recovery(world)
      broker.faults = { health: [], auth: [], connect: [] }
      processes.missing.clear()
      processes.habits = {}
      for (const runner of processes.living()) Object.assign(runner, { up: true, busy: !runner.healthy })
      for (const type of TYPES) broker.submit(type)
      for (let second = 0; second < 30 && broker.waiting.size > 0; second++) yield* pass(1000)
      expect([...broker.waiting], "every task is served, once faults end").toEqual([])
    }
    const harmed = processes.all.filter(
      ({ signals, connected, wasUnwell, up }) => signals.length > 0 && connected && up && !wasUnwell,
    )
    expect(
      harmed,
      "no healthy runner with a broker is signalled, whatever waits and whatever befalls the launcher's connection",
    ).toEqual([])

    yield* world.signal(first)
    yield* Effect.forEach(during, take)
    yield* second ? world.signal(second) : pass(5000)

    const grants = [...broker.grantsUsed, ...processes.all.map(({ grant }) => grant)]
    expect(broken).toEqual([])
    expect(new Set(grants).size, "no grant used twice").toBe(grants.length)
    expect([processes.living(), broker.connections.size], "nothing left open").toEqual([[], 0])
    expect(
      [[...world.seen("Fatal"), ...world.seen("Bug")], [0, 1].includes(world.exitCode())],
      "an orderly end",
    ).toEqual([[], true])
    expect(world.seen("RunEnded").filter(({ run }) => run.pid)).toHaveLength(processes.all.length)
    for (const { signals, up, connected } of processes.all) {
      expect(signals.join()).toMatch(
        up || connected ? /^(SIGTERM)?,?(SIGKILL)?$/ : /^(SIGTERM before its port opened|SIGKILL)?$/,
      )
    }
    return processes.all
  })

// The scenarios run side by side, each on its own TestClock, which spends most of its time waiting.
it.live("whatever faults, backlogs, exits and signals come, the cycle keeps its promises", () =>
  Effect.gen(function* () {
    const launches = yield* Effect.forEach(
      fc.sample(scenario, { seed: 20_251, numRuns: 100 }),
      (sample, index) =>
        play(sample).pipe(
          Effect.withRandom(Random.make(index)),
          Effect.provide(TestContext.TestContext),
          Effect.tapDefect(() => Effect.logError(`Scenario ${index}: ${JSON.stringify(sample)}`)),
        ),
      { concurrency: 50 },
    )
    expect(launches.flat().length).toBeGreaterThan(200)
    expect(launches.flat().filter(({ runner }) => runner.isAdded).length).toBeGreaterThan(25)
  }),
)
