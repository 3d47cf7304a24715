import { describe, expect, it } from "@effect/vitest"
import { Effect } from "effect"
import { pass, simulate } from "../support/simulation.js"

const both = ["javascript", "python"]

describe("broker faults", () => {
  it.effect("a token that is still refused after a minute is fatal, after the others have stopped in order", () =>
    Effect.gen(function* () {
      const world = yield* simulate({ types: both })
      const runner = yield* world.launch("python")
      world.broker.faults.auth = Array(100).fill("wrong-token")
      world.broker.submit("javascript")
      yield* pass(59_999)
      expect(world.seen("Fatal")).toEqual([])
      yield* pass(1)
      expect(runner.signals).toEqual(["SIGTERM"])
      expect(world.exitCode()).toBeUndefined()
      runner.end(0)
      yield* pass()
      expect(world.exitCode()).toBe(1)
    }),
  )

  it.effect("a fatal error and one signal do not force a kill", () =>
    Effect.gen(function* () {
      const world = yield* simulate({ types: both })
      const runner = yield* world.launch("python")
      world.broker.faults.auth = Array(100).fill("wrong-token")
      world.broker.submit("javascript")
      yield* pass(60_000)
      yield* Effect.zipRight(world.signal("SIGTERM"), pass(1000))
      expect(world.seen("Fatal")).toHaveLength(1)
      expect(runner.signals).toEqual(["SIGTERM"])
    }),
  )

  it.effect.each([
    ["other faults and then refusals", [...Array(16).fill("server-error"), ...Array(5).fill("wrong-token")], undefined],
    [
      "refusals that another fault breaks",
      [...Array(9).fill("wrong-token"), "server-error", ...Array(9).fill("wrong-token")],
      undefined,
    ],
    ["refusals among the 429s that they cause", Array(20).fill(["wrong-token", "rate-limited"]).flat(), 1],
  ])("only a minute of refusals is fatal: %s", ([, auth, exitCode]) =>
    Effect.gen(function* () {
      const world = yield* simulate({ prepare: ({ broker }) => broker.faults.auth.push(...auth) })
      yield* pass(100_000)
      expect(world.exitCode()).toEqual(exitCode)
      expect(world.seen("BrokerLost")).toEqual([])
    }),
  )

  it.effect.each(["server-error", "rate-limited", "wrong-service", "reset", "hang"])(
    "%s is retried past the minute",
    (kind) =>
      Effect.gen(function* () {
        const world = yield* simulate({ prepare: ({ broker }) => broker.faults.auth.push(...Array(500).fill(kind)) })
        yield* pass(100_000)
        expect(world.readiness().runners.javascript).toMatchObject({ ready: false, state: "waiting" })
        expect(world.broker.calls.auth.length).toBeLessThan(40)
        world.broker.faults.auth = []
        yield* pass(10_000)
        expect(world.readiness().status).toBe("ready")
        expect(world.exitCode()).toBeUndefined()
      }),
  )

  it.effect("a broker that upgrades and then says nothing is dropped after 5 s", () =>
    Effect.gen(function* () {
      const { broker } = yield* simulate({ prepare: ({ broker }) => Object.assign(broker, { mute: true }) })
      broker.mute = false
      yield* pass(5300)
      expect(broker.connections.size).toBe(1)
      expect(broker.offer()?.offer).toBe("javascript")
    }),
  )

  it.effect("a broker that drops every offer is not hammered", () =>
    Effect.gen(function* () {
      const { broker } = yield* simulate()
      for (let step = 0; step < 100; step++) {
        broker.offer()?.break("garbled")
        yield* pass(200)
      }
      expect(broker.calls.connect.length).toBeGreaterThan(5)
      expect(broker.calls.connect.length).toBeLessThan(10)
    }),
  )

  it.effect("however many short outages there are, the offer is back within 250 ms", () =>
    Effect.gen(function* () {
      const { broker } = yield* simulate()
      for (let outage = 0; outage < 8; outage++) {
        broker.goDown()
        yield* pass(10)
        broker.up = true
        yield* pass(250)
        expect(broker.offer()).toBeDefined()
      }
    }),
  )
})

describe("failed runs", () => {
  /** Fails one run, and waits for the next offer. */
  const crash = (world) =>
    Effect.gen(function* () {
      const launched = yield* world.launch()
      launched.end(127)
      yield* pass()
      yield* pass(world.seen("BackingOff").at(-1).delayMs - 1)
      expect(world.broker.offer()).toBeUndefined()
      yield* pass(1)
    })

  it.effect("back off from 250 ms to 10 s, and the third is announced once as a crash loop", () =>
    Effect.gen(function* () {
      const world = yield* simulate()
      const readiness = []
      for (let run = 0; run < 8; run++) {
        yield* crash(world)
        readiness.push(world.readiness().status)
      }
      expect(world.seen("BackingOff").map(({ delayMs }) => delayMs)).toEqual([
        250, 500, 1000, 2000, 4000, 8000, 10_000, 10_000,
      ])
      expect(world.seen("CrashLoop")).toMatchObject([
        { run: { exit: { code: 127, signal: null }, lastWords: { lines: ["last words"] } } },
      ])
      expect(readiness).toEqual(["ready", "ready", ...Array(6).fill("not ready")])
      expect(JSON.stringify(world.readiness())).toMatch(/crash loop \(exit code 127\)/)
      expect(JSON.stringify(world.readiness())).not.toContain("last words")
    }),
  )

  it.effect.each([
    ["a clean exit", 1000, 0],
    ["10 s of life", 10_000, 1],
  ])("%s ends a crash loop", ([, lifetimeMs, code]) =>
    Effect.gen(function* () {
      const world = yield* simulate({ env: { N8N_RUNNERS_AUTO_SHUTDOWN_TIMEOUT: "1" } })
      yield* Effect.repeatN(crash(world), 2)
      const runner = yield* world.launch()
      yield* pass(lifetimeMs)
      expect(world.readiness().status).toBe(lifetimeMs < 10_000 ? "not ready" : "ready")
      runner.end(code)
      yield* pass()
      expect(world.readiness().status).toBe("ready")
      yield* crash(world)
      expect(world.seen("BackingOff").at(-1).delayMs).toBe(250)
    }),
  )

  it.effect("a runner that hangs in its boot is not stable, however long it lives", () =>
    Effect.gen(function* () {
      const world = yield* simulate()
      yield* Effect.repeatN(crash(world), 2)
      world.processes.habits.up = false
      yield* world.launch()
      yield* pass(62_000)
      expect(world.readiness().status).toBe("not ready")
      yield* pass(1000)
      expect(world.seen("RunEnded").at(-1).run.ending).toBe("unresponsive")
      expect(world.seen("BackingOff").at(-1).delayMs).toBe(2000)
    }),
  )

  it.effect.each([
    [2, undefined],
    [3, 0],
  ])("while backing off from %i of them, SIGTERM gives exit code %s", ([runs, exitCode]) =>
    Effect.gen(function* () {
      const world = yield* simulate()
      yield* Effect.repeatN(crash(world), runs - 2)
      const launched = yield* world.launch()
      launched.end(1)
      yield* Effect.zipRight(pass(), world.signal("SIGTERM"))
      expect(world.exitCode()).toBe(exitCode)
    }),
  )

  it.effect("exit code 0 before the port opened is a failure", () =>
    Effect.gen(function* () {
      const world = yield* simulate()
      const launched = yield* world.launch()
      launched.end(0)
      yield* pass()
      expect(world.seen("RunEnded")[0].run.ending).toBe("error")
      expect(world.seen("BackingOff")).toHaveLength(1)
    }),
  )
})

describe("a missing command", () => {
  it.effect("makes no offer while the other type serves, until it appears", () =>
    Effect.gen(function* () {
      const world = yield* simulate({ types: both, prepare: ({ processes }) => processes.missing.add("python") })
      yield* pass(10_000)
      expect(world.readiness().runners).toMatchObject({ javascript: { ready: true }, python: { state: "unavailable" } })
      expect(world.broker.offer("python")).toBeUndefined()
      world.processes.missing.clear()
      yield* pass(2000)
      expect(world.readiness().status).toBe("ready")
    }),
  )

  it.effect("ends its type on SIGTERM, while the other drains", () =>
    Effect.gen(function* () {
      const world = yield* simulate({ types: both, prepare: ({ processes }) => processes.missing.add("python") })
      yield* world.signal("SIGTERM")
      expect(world.seen("TypeStopped")).toMatchObject([{ runnerType: "python" }])
    }),
  )

  it.effect("is fatal when no type can start", () =>
    Effect.gen(function* () {
      const world = yield* simulate({ prepare: ({ processes }) => processes.missing.add("javascript") })
      expect(world.exitCode()).toBe(1)
      expect(world.events.map(({ _tag }) => _tag)).toEqual(["Listening", "Unavailable", "Fatal"])
    }),
  )
})

it.effect("a defect in a fiber beside the runner is fatal, and leaves nothing open", () =>
  Effect.gen(function* () {
    const world = yield* simulate({ types: both })
    const runner = yield* world.launch()
    runner.defect = new Error("impossible")
    yield* pass(50)
    expect(world.seen("Bug")).toMatchObject([{ error: { message: "impossible" }, runnerType: "javascript" }])
    expect(world.exitCode()).toBe(1)
    expect(runner.alive).toBe(false)
    expect(world.broker.connections.size).toBe(0)
  }),
)
