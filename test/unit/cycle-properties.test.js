import { expect, it } from "@effect/vitest"
import { Clock, Effect, FastCheck as fc, Random, TestContext } from "effect"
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
  badTask: (world, step) => {
    pick(world, step)?.show("task-code")
    pick(world, step)?.end(1)
  },
  kill: (world, step) => pick(world, step)?.end(null, "SIGKILL"),
  freeze: alter({ healthy: false, busy: true }),
  block: ({ broker, processes }, { type }) => {
    for (const runner of processes.living(type)) runner.busy = true
    broker.submit(type)
  },
  compute: ({ broker, processes }, { type }) => {
    for (const runner of processes.living(type)) runner.compute(100)
    broker.submit(type)
  },
  unblock: alter({ busy: false, unread: undefined }),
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

/** What /readyz and the gauges say of a type that is not so by the fakes. */
function untruths(world, type, lastWaitedAt, now) {
  const { broker, processes } = world
  const metrics = world.metrics()
  const gauge = (name, more = "") =>
    Number(new RegExp(`_${name}\\{runner_type="${type}"${more}\\} (.*)`).exec(metrics)[1])
  const { ready, state } = world.readiness().runners[type]
  const living = processes.living(type)
  const isConnected = [...broker.connections].some(({ sent, isBroken }) => !isBroken && sent[0]?.types[0] === type)
  const claims = {
    "the count of runners": gauge("runners") === living.length,
    "the state's gauge": gauge("runner_state", `,state="${state}"`) === 1,
    "offering with an offer": state !== "offering" || broker.offer(type) !== undefined,
    "running with a runner": state !== "running" || living.length > 0,
    "ready with a way to serve": !ready || isConnected || living.length > 0,
    "no crash loop while ready": !ready || gauge("runner_crash_loop") === 0,
    // The rarest short offer comes every 5 s.
    "a backlog with a task":
      gauge("backlog_seconds") === 0 || !isConnected || living.some(({ up }) => !up) || now - lastWaitedAt < 6000,
  }
  return Object.keys(claims)
    .filter((claim) => !claims[claim])
    .map((claim) => `${type} at ${now}: ${claim}`)
}

const play = ({ before, warm, limit, heals, first, during, second }) =>
  Effect.gen(function* () {
    const broken = []
    const prepare = ({ broker, processes, events }) => {
      processes.onStart = (runner) => {
        const isOrphan = (other) =>
          events.some(({ _tag, pid }) => _tag === "Orphaned" && processes.all[pid - 1] === other)
        const others = processes.living(runner.type).filter((other) => other !== runner && !isOrphan(other))
        if (others.filter(({ signals }) => signals.length === 0).length >= limit) broken.push("more than the limit")
        if (others.some(({ up }) => !up)) broken.push("two booting")
        runner.connected = broker.up
      }
    }
    const world = yield* simulate({ types: TYPES, warm, env, keys: { "max-runners": limit }, prepare })
    const { broker, processes } = world
    const lastWaitedAt = {}
    const take = (step) =>
      Effect.gen(function* () {
        ACTIONS[step.action](world, step)
        for (const runner of processes.living()) runner.wasUnwell ||= !runner.up || !runner.healthy
        const waited = [...broker.waiting]
        if (step.pauseMs !== undefined) yield* pass(step.pauseMs)
        const now = yield* Clock.currentTimeMillis
        for (const type of waited) lastWaitedAt[type] = now
        if (step.pauseMs === undefined || world.exitCode() !== undefined) return
        broken.push(...TYPES.flatMap((type) => untruths(world, type, lastWaitedAt[type], now)))
      })

    yield* Effect.forEach(before, take)
    if (heals) {
      ACTIONS.recovery(world)
      broker.faults = { health: [], auth: [], connect: [] }
      processes.missing.clear()
      processes.habits = {}
      for (const runner of processes.living())
        Object.assign(runner, { up: true, busy: !runner.healthy, unread: undefined })
      for (const type of TYPES) broker.submit(type)
      for (let second = 0; second < 30 && broker.waiting.size > 0; second++) yield* pass(1000)
      expect([...broker.waiting], "every task is served, once faults end").toEqual([])
      yield* pass(6000)
      const troubles = Object.values(world.readiness().runners).filter(({ ready }) => !ready)
      // A crash loop lasts until a runner has lived for 10 s.
      expect(
        troubles.filter(({ reason }) => !reason.startsWith("crash loop")),
        "and the launcher is ready",
      ).toEqual([])
      expect(world.metrics().match(/backlog_seconds\{.*\} (?!0\n)/g), "with no backlog").toBeNull()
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
it.live.each([20_251, 7, 1_000_003])(
  "whatever faults, backlogs, exits and signals come, the cycle keeps its promises: seed %i",
  (seed) =>
    Effect.gen(function* () {
      const launches = yield* Effect.forEach(
        fc.sample(scenario, { seed, numRuns: 60 }),
        (sample, index) =>
          play(sample).pipe(
            Effect.withRandom(Random.make(index)),
            Effect.provide(TestContext.TestContext),
            Effect.tapDefect(() => Effect.logError(`Scenario ${index}: ${JSON.stringify(sample)}`)),
          ),
        { concurrency: 50 },
      )
      expect(launches.flat().length).toBeGreaterThan(120)
      expect(launches.flat().filter(({ runner }) => runner.takesFreePort).length).toBeGreaterThan(15)
    }),
)
