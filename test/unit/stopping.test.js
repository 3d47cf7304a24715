import { describe, expect, it } from "@effect/vitest"
import { Effect } from "effect"
import { linesOf, pass, simulate } from "../support/simulation.js"

const drain = (world) => Effect.suspend(() => Effect.zipRight(Effect.succeed(world.broker.drain()), pass()))

describe("in a stop, an open offer", () => {
  it.effect.each(["SIGTERM", "SIGHUP"])("stays after %s, until the broker drains", (signal) =>
    Effect.gen(function* () {
      const world = yield* simulate()
      yield* world.signal(signal)
      expect(world.readiness().status).toBe("stopping")
      yield* pass(49_000)
      expect(world.broker.offer()).toBeDefined()
      yield* drain(world)
      expect(world.exitCode()).toBe(0)
      expect(world.broker.connections.size).toBe(0)
      expect(world.seen("BrokerLost")).toEqual([])
    }),
  )

  it.effect("is withdrawn at once on SIGINT", () =>
    Effect.gen(function* () {
      const world = yield* simulate()
      yield* world.signal("SIGINT")
      expect(world.exitCode()).toBe(0)
      expect(world.broker.connections.size).toBe(0)
    }),
  )

  it.effect("is withdrawn at the deadline, with exit code 0", () =>
    Effect.gen(function* () {
      const world = yield* simulate()
      yield* world.signal("SIGTERM")
      yield* pass(50_000)
      expect(world.exitCode()).toBe(0)
      expect(world.broker.connections.size).toBe(0)
    }),
  )

  it.effect("still launches after SIGTERM, even if the grant needs a retry", () =>
    Effect.gen(function* () {
      const world = yield* simulate()
      yield* world.signal("SIGTERM")
      world.broker.faults.auth.push("rate-limited", "reset")
      yield* world.launch()
      yield* pass(1500)
      expect(world.processes.living()).toMatchObject([{ signals: [] }])
    }),
  )

  it.effect.each([
    ["a 429", { auth: ["rate-limited"] }],
    ["a slow answer", { health: ["hang"], auth: ["hang"] }],
    ["a failed upgrade", { connect: ["server-error"] }],
  ])("is made again during the drain, after a reset and %s", ([, faults]) =>
    Effect.gen(function* () {
      const world = yield* simulate()
      yield* world.signal("SIGTERM")
      Object.assign(world.broker.faults, faults)
      world.broker.offer().break("closed")
      yield* pass(12_000)
      expect(world.exitCode()).toBeUndefined()
      expect(world.broker.offer()?.offer).toBe("javascript")
    }),
  )
})

describe("a type with no offer", () => {
  it.effect.each([
    ["the broker is down", ({ broker }) => broker.goDown()],
    ["its token is refused", ({ broker }) => broker.faults.auth.push("wrong-token")],
  ])("stops without waiting when %s", ([, prepare]) =>
    Effect.gen(function* () {
      const world = yield* simulate({ prepare })
      yield* world.signal("SIGTERM")
      expect(world.exitCode()).toBe(0)
    }),
  )
})

describe("in a stop, a runner", () => {
  it.effect("gets one SIGTERM, and only once its port has been open for a moment", () =>
    Effect.gen(function* () {
      const world = yield* simulate({ prepare: ({ processes }) => Object.assign(processes.habits, { up: false }) })
      const runner = yield* world.launch()
      yield* world.signal("SIGTERM")
      yield* pass(1000)
      runner.up = true
      yield* pass(149)
      expect(runner.signals).toEqual([])
      yield* pass(20_000)
      expect(runner.signals).toEqual(["SIGTERM"])
      yield* drain(world)
      expect(world.exitCode()).toBeUndefined()
      runner.end(0)
      yield* pass()
      expect(world.exitCode()).toBe(0)
      expect(world.seen("BrokerFaulted")).toEqual([])
    }),
  )

  it.effect(
    "that leaves before the broker does is replaced by an offer; the next gets no SIGTERM until the broker has gone",
    () =>
      Effect.gen(function* () {
        const world = yield* simulate()
        const first = yield* world.launch()
        yield* world.signal("SIGTERM")
        yield* pass(150)
        first.end(0)
        yield* pass()
        const second = yield* world.launch()
        yield* Effect.zipRight(pass(20_000), drain(world))
        yield* pass(20_000)
        expect(second.signals).toEqual([])
        world.broker.goDown("going-away")
        yield* pass()
        expect(second.signals).toEqual(["SIGTERM"])
      }),
  )

  it.effect.each([
    ["by the excess", 70_000, () => {}],
    ["until the broker has gone", 5000, (broker) => broker.goDown("going-away")],
  ])("has its SIGTERM delayed by a longer deadline, %s", ([, dueMs, act]) =>
    Effect.gen(function* () {
      const world = yield* simulate({ env: { N8N_RUNNERS_LAUNCHER_GRACEFUL_SHUTDOWN_TIMEOUT: "120" } })
      const runner = yield* world.launch()
      yield* Effect.zipRight(world.signal("SIGTERM"), pass(dueMs - 1))
      expect(runner.signals).toEqual([])
      act(world.broker)
      yield* pass(1)
      expect(runner.signals).toEqual(["SIGTERM"])
    }),
  )

  it.effect.each([
    [29_000, []],
    [30_000, [{ cause: "stop-timeout" }]],
  ])("that exits %i ms after its SIGTERM is warned of with %j", ([afterMs, warnings]) =>
    Effect.gen(function* () {
      const world = yield* simulate()
      const runner = yield* world.launch()
      yield* Effect.all([pass(1000), world.signal("SIGINT"), pass(afterMs)])
      runner.end(0)
      yield* pass()
      expect(world.seen("CauseSeen")).toMatchObject(warnings)
      expect(world.exitCode()).toBe(0)
    }),
  )

  it.effect.each([
    ["ends in time", (runner) => runner.end(0), "stopped", 0],
    ["does not", () => {}, "killed", 1],
  ])("behind a script that dies of the SIGTERM gets the signal and the time, and %s", ([, act, ending, exitCode]) =>
    Effect.gen(function* () {
      const world = yield* simulate()
      const runner = yield* world.launch()
      runner.wrapped = true
      yield* Effect.zipRight(world.signal("SIGINT"), pass(20_000))
      expect(runner.alive).toBe(true)
      expect(runner.signals).toEqual(["SIGTERM", "SIGTERM for the group"])
      act(runner)
      yield* pass(30_000)
      expect(world.seen("RunEnded")[0].run.ending).toEqual(ending)
      expect(world.exitCode()).toEqual(exitCode)
    }),
  )

  it.effect.each([
    ["while stopping", 50_000, 1],
    ["before", 70_000, 0],
  ])("that is killed for its health %s makes the exit code %i", ([, signalAtMs, exitCode]) =>
    Effect.gen(function* () {
      const world = yield* simulate()
      const runner = yield* world.launch()
      runner.healthy = false
      yield* Effect.all([pass(signalAtMs), world.signal("SIGINT"), pass(20_000)])
      expect(world.seen("RunEnded")[0].run.ending).toBe("unresponsive")
      expect(world.exitCode()).toEqual(exitCode)
    }),
  )

  it.effect("that has exited is not called killed when a forced stop lands while its pipes linger", () =>
    Effect.gen(function* () {
      const world = yield* simulate()
      const runner = yield* world.launch()
      runner.lingerMs = 500
      yield* Effect.zipRight(world.signal("SIGTERM"), pass(1000))
      runner.end(0)
      yield* Effect.all([pass(100), world.signal("SIGTERM"), pass(400)])
      expect(world.seen("RunEnded")[0].run).toMatchObject({ ending: "stopped", exit: { code: 0, signal: null } })
      expect(world.exitCode()).toBe(0)
    }),
  )

  it.effect.each([
    [{}, 50_000],
    [{ N8N_RUNNERS_GRACEFUL_SHUTDOWN_TIMEOUT: "5", N8N_RUNNERS_SHUTDOWN_FORCE_KILL_MARGIN: "1" }, 7000],
    [{ N8N_RUNNERS_LAUNCHER_GRACEFUL_SHUTDOWN_TIMEOUT: "2" }, 2000],
    [{ N8N_RUNNERS_LAUNCHER_GRACEFUL_SHUTDOWN_TIMEOUT: "-2", N8N_RUNNERS_GRACEFUL_SHUTDOWN_TIMEOUT: "soon" }, 50_000],
  ])("is killed at the deadline, with exit code 1: %j", ([env, deadlineMs]) =>
    Effect.gen(function* () {
      const world = yield* simulate({ env })
      const runner = yield* world.launch()
      yield* world.signal("SIGTERM")
      yield* pass(deadlineMs - 1)
      expect(runner.alive).toBe(true)
      yield* pass(1)
      expect(runner.signals).toEqual(["SIGTERM", "SIGKILL"])
      expect(world.exitCode()).toBe(1)
    }),
  )

  it.effect("is killed on a second signal", () =>
    Effect.gen(function* () {
      const world = yield* simulate()
      const runner = yield* world.launch()
      yield* world.signal("SIGINT")
      yield* pass(1000)
      yield* world.signal("SIGHUP")
      expect(runner.signals).toEqual(["SIGTERM", "SIGKILL"])
      expect(world.exitCode()).toBe(1)
    }),
  )
})

it.effect("a stop that takes its time says what it waits for, well before Docker's 10 s", () =>
  Effect.gen(function* () {
    const world = yield* simulate()
    yield* world.launch()
    const lastWait = () => linesOf(world).findLast((line) => /^info: Waiting for (n8n|a )/.test(line))
    yield* world.signal("SIGTERM")
    yield* pass(3000)
    expect(lastWait()).toMatch(/for n8n to stop.*depends_on.*SIGINT/)
    world.broker.drain()
    yield* pass(15_000)
    expect(lastWait()).toBe("info: Waiting for a runner to exit")
  }),
)
