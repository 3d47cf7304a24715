import { expect, it } from "@effect/vitest"
import { Effect, FastCheck as fc, Random, TestContext } from "effect"
import { pass, simulate } from "../support/simulation.js"

const TYPES = ["javascript", "python"]
const FAULTS = ["refused", "reset", "hang", "rate-limited", "server-error", "wrong-token", "garbled", "closed"]

const ACTIONS = {
  task: ({ broker }, { type }) => broker.accept(type),
  fault: ({ broker }, { route, kind }) => broker.faults[route].push(kind),
  cut: ({ broker }, { type, kind }) => broker.offer(type)?.break(kind === "hang" ? "silent" : "closed"),
  drain: ({ broker }, { type }) => broker.offer(type)?.say({ type: "broker:drain" }),
  outage: ({ broker }) => broker.goDown(),
  recovery: ({ broker }) => Object.assign(broker, { up: true }),
  idle: ({ processes }, { type }) => processes.living(type)[0]?.end(0),
  crash: ({ processes }, { type }) => processes.living(type)[0]?.end(1),
  kill: ({ processes }, { type }) => processes.living(type)[0]?.end(null, "SIGKILL"),
  freeze: ({ processes }, { type }) => Object.assign(processes.living(type)[0] ?? {}, { healthy: false }),
  slowBoots: ({ processes }) => Object.assign(processes.habits, { up: processes.habits.up === false }),
  boot: ({ processes }, { type }) => Object.assign(processes.living(type)[0] ?? {}, { up: true }),
  uninstall: ({ processes }, { type }) => processes.missing.add(type),
  install: ({ processes }) => processes.missing.clear(),
}

const steps = (maxLength) =>
  fc.array(
    fc.record({
      action: fc.constantFrom(
        ...Object.keys(ACTIONS),
        "task",
        "task",
        "task",
        "task",
        "recovery",
        "recovery",
        "install",
      ),
      type: fc.constantFrom(...TYPES),
      route: fc.constantFrom("health", "auth", "connect"),
      kind: fc.constantFrom(...FAULTS),
      // With no pause, the next action lands before the cycle has seen this one.
      pauseMs: fc.constantFrom(undefined, 0, 60, 300, 1200),
    }),
    { maxLength, size: "max" },
  )
const signal = fc.constantFrom("SIGTERM", "SIGHUP", "SIGINT")
const scenario = fc.record({
  before: steps(30),
  warm: fc.constantFrom([], [], ["python"]),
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

const play = ({ before, warm, heals, first, during, second }) =>
  Effect.gen(function* () {
    const world = yield* simulate({ types: TYPES, warm, env })
    const { broker, processes } = world
    processes.onStart = ({ type }) => expect(processes.living(type), "never two runners of a type").toHaveLength(1)
    const take = (step) =>
      Effect.suspend(() => {
        ACTIONS[step.action](world, step)
        return step.pauseMs === undefined ? Effect.void : Effect.zipRight(pass(), pass(step.pauseMs))
      })

    yield* Effect.forEach(before, take)
    if (heals) {
      Object.assign(broker, { up: true, faults: { health: [], auth: [], connect: [] } })
      processes.missing.clear()
      const serving = () => TYPES.every((type) => broker.offer(type) || processes.living(type).length > 0)
      yield* pass()
      for (let second = 0; second < 15 && !serving(); second++) yield* pass(1000)
      expect(serving(), "an offer or a runner for each type, once faults end").toBe(true)
    }
    yield* world.signal(first)
    yield* Effect.forEach(during, take)
    yield* second ? world.signal(second) : pass(5000)

    const grants = [...broker.grantsUsed, ...processes.all.map(({ grant }) => grant)]
    expect(new Set(grants).size, "no grant used twice").toBe(grants.length)
    expect([processes.living(), broker.connections.size], "nothing left open").toEqual([[], 0])
    expect(
      [[...world.seen("Fatal"), ...world.seen("Bug")], [0, 1].includes(world.exitCode())],
      "an orderly end",
    ).toEqual([[], true])
    expect(world.seen("RunEnded").filter(({ run }) => run.pid)).toHaveLength(processes.all.length)
    for (const { signals } of processes.all)
      expect(signals.join()).toMatch(/^(SIGTERM( before its port opened)?)?,?(SIGKILL)?$/)
    return processes.all.length
  })

// The scenarios run side by side, each on its own TestClock, which spends most of its time waiting.
it.live("whatever faults, exits and signals come, the cycle keeps its promises", () =>
  Effect.gen(function* () {
    const launches = yield* Effect.forEach(
      fc.sample(scenario, { seed: 20_251, numRuns: 200 }),
      (sample, index) =>
        play(sample).pipe(
          Effect.withRandom(Random.make(index)),
          Effect.provide(TestContext.TestContext),
          Effect.tapDefect(() => Effect.logError(`Scenario ${index}: ${JSON.stringify(sample)}`)),
        ),
      { concurrency: 50 },
    )
    expect(launches.reduce((sum, count) => sum + count)).toBeGreaterThan(200)
  }),
)
