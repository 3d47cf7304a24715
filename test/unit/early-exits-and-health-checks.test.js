import { describe, expect, it } from "@effect/vitest"
import { Effect } from "effect"
import { habits, pass, simulate } from "../support/simulation.js"

describe("a runner that can't stand contact", () => {
  it.effect("is contacted once, before its first offer, and then replaced at once and only looked at", () =>
    Effect.gen(function* () {
      const world = yield* simulate({ prepare: habits({ crashesOnProbe: true, busy: true }) })
      world.broker.submit()
      yield* pass(50)
      expect(world.processes.all.map(({ alive, startedAt }) => [alive, startedAt])).toEqual([
        [false, 0],
        [true, 50],
      ])
      const runner = Object.assign(world.processes.all[1], { busy: false })
      yield* pass(120_000)
      yield* world.signal("SIGTERM")
      expect(runner.alive).toBe(true)
      expect(runner.checks).toEqual([])
      expect(runner.signals).toEqual(["SIGTERM"])
      expect(world.seen("CauseSeen")).toMatchObject([{ cause: "crashes-on-probe" }])
      expect(world.seen("BackingOff")).toEqual([])
    }),
  )

  it.effect("is still killed if its port closes for good, and other types are still checked", () =>
    Effect.gen(function* () {
      const world = yield* simulate({ types: ["javascript", "python"], prepare: habits({ crashesOnProbe: true }) })
      yield* Effect.zipRight(world.launch(), pass(50))
      const runner = yield* world.launch()
      world.processes.habits.crashesOnProbe = false
      const python = yield* world.launch("python")
      yield* pass(50)
      runner.healthy = "closed"
      yield* pass(75_000)
      expect(runner.signals).toEqual(["SIGKILL"])
      expect(python.checks).toHaveLength(7)
    }),
  )

  it.effect("is not suspected from a line that only mentions the error", () =>
    Effect.gen(function* () {
      const world = yield* simulate()
      const runner = yield* world.launch()
      runner.show("crashes-on-probe")
      yield* pass(15_000)
      runner.end(0)
      yield* pass()
      const next = yield* world.launch()
      yield* pass(13_000)
      expect(next.checks).toHaveLength(1)
      expect(world.seen("CauseSeen")).toEqual([])
    }),
  )
})

describe("exit code 0 before the idle timeout", () => {
  const exitEarly = (world) =>
    Effect.gen(function* () {
      yield* pass(400)
      world.processes.living()[0].end(0)
      yield* pass()
    })

  it.effect("is no failure when no task is waiting, and the offer is back at once", () =>
    Effect.gen(function* () {
      const world = yield* simulate()
      yield* world.launch()
      yield* exitEarly(world)
      expect(world.broker.offer()).toBeDefined()
      yield* pass(1000)
      const launched = yield* world.launch()
      expect(launched).toBeDefined()
      expect(world.seen("RunEnded")[0].run.ending).toBe("early")
      expect(world.seen("BackingOff")).toEqual([])
    }),
  )

  it.effect("is a failure when a task is waiting, and counts toward a crash loop", () =>
    Effect.gen(function* () {
      const world = yield* simulate({ prepare: habits({ busy: true }) })
      world.broker.submit()
      for (const pauseMs of [250, 500, 1000]) {
        yield* exitEarly(world)
        yield* pass(pauseMs - 1)
        expect(world.processes.living()).toEqual([])
        yield* pass(1)
      }
      expect(world.seen("CrashLoop")).toHaveLength(1)
      expect(world.readiness().status).toBe("not ready")
    }),
  )

  it.effect.each([
    ["2", 1999, "early"],
    ["2", 2000, "idle"],
    ["0", 60_000, "early"],
  ])("goes by the runner's own setting: with %s, after %i ms it is %s", ([timeout, lifetimeMs, ending]) =>
    Effect.gen(function* () {
      const world = yield* simulate({ keys: { "env-overrides": { N8N_RUNNERS_AUTO_SHUTDOWN_TIMEOUT: timeout } } })
      const runner = yield* world.launch()
      yield* pass(lifetimeMs)
      runner.end(0)
      yield* pass()
      expect(world.seen("RunEnded")[0].run.ending).toBe(ending)
    }),
  )
})

it.effect("a known cause is told while the runner lives", () =>
  Effect.gen(function* () {
    const world = yield* simulate()
    const launched = yield* world.launch()
    launched.show("missing-module")
    yield* pass()
    expect(world.seen("CauseSeen")).toMatchObject([{ cause: "missing-module" }])
    expect(world.seen("RunEnded")).toEqual([])
  }),
)

it.effect("a port that is taken is told before the launch, and the runner gets another", () =>
  Effect.gen(function* () {
    const world = yield* simulate({ prepare: ({ processes }) => processes.taken.add(6000) })
    const { runner } = yield* world.launch()
    expect(world.events.slice(-2)).toMatchObject([
      { _tag: "PortTaken", port: 6000, instead: runner.port },
      { _tag: "Launched" },
    ])
    expect(runner.port).toBe(40_001)
    expect(runner.env.get("N8N_RUNNERS_HEALTH_CHECK_SERVER_PORT").value).toBe("40001")
  }),
)

describe("a failed health check", () => {
  const env = {
    N8N_RUNNERS_LAUNCHER_RUNNER_CHECK_DELAY_MS: "0",
    N8N_RUNNERS_LAUNCHER_RUNNER_CHECK_INTERVAL_MS: "100",
  }

  it.effect("does not count while the launcher holds up the runner's output", () =>
    Effect.gen(function* () {
      const world = yield* simulate({ env })
      const runner = yield* world.launch()
      runner.healthy = false
      runner.heldUp = true
      yield* pass(3000)
      expect(world.seen("HealthCheckFailed")).toEqual([])
      runner.heldUp = false
      yield* pass(600)
      expect(runner.signals).toEqual(["SIGKILL"])
    }),
  )

  it.effect("does not count for the first 5 s of a port that the runner has closed", () =>
    Effect.gen(function* () {
      const world = yield* simulate({ env })
      const runner = yield* world.launch()
      yield* pass(100)
      runner.healthy = "closed"
      yield* pass(5099)
      expect(world.seen("HealthCheckFailed")).toEqual([])
      yield* pass(501)
      expect(runner.signals).toEqual(["SIGKILL"])
    }),
  )

  it.effect("never counts for a closed port once the runner has been told to stop", () =>
    Effect.gen(function* () {
      const world = yield* simulate({ env })
      const runner = yield* world.launch()
      yield* Effect.zipRight(world.signal("SIGTERM"), pass(150))
      runner.healthy = "closed"
      yield* pass(8000)
      expect(runner.signals).toEqual(["SIGTERM"])
    }),
  )
})
