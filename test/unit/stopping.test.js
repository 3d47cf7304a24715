import { describe, expect, it } from "@effect/vitest"
import { Effect } from "effect"
import { pass, simulate } from "../support/simulation.js"

const drain = (world) =>
  Effect.suspend(() => {
    world.broker.up = false
    for (const connection of world.broker.connections) connection.say({ type: "broker:drain" })
    return pass()
  })

describe("an open offer", () => {
  it.effect.each(["SIGTERM", "SIGHUP"])("stays after %s, until the broker drains", (signal) =>
    Effect.gen(function* () {
      const world = yield* simulate()
      yield* world.signal(signal)
      expect(world.readiness().status).toBe("stopping")
      yield* pass(49_000)
      expect(world.broker.offer()).toBeDefined()
      yield* drain(world)
      expect([world.exitCode(), world.broker.connections.size, world.seen("BrokerLost")]).toEqual([0, 0, []])
    }),
  )

  it.effect("is withdrawn at once on SIGINT", () =>
    Effect.gen(function* () {
      const world = yield* simulate()
      yield* world.signal("SIGINT")
      expect([world.exitCode(), world.broker.connections.size]).toEqual([0, 0])
    }),
  )

  it.effect("is withdrawn at the deadline, with exit code 0", () =>
    Effect.gen(function* () {
      const world = yield* simulate()
      yield* world.signal("SIGTERM")
      yield* pass(50_000)
      expect([world.exitCode(), world.broker.connections.size]).toEqual([0, 0])
    }),
  )

  it.effect("still launches after SIGTERM, even if the grant needs a retry", () =>
    Effect.gen(function* () {
      const world = yield* simulate()
      yield* world.signal("SIGTERM")
      world.broker.faults.auth.push("rate-limited", "reset")
      yield* world.launch()
      yield* pass(1500)
      expect(world.processes.living()).toMatchObject([{ signals: ["SIGTERM"] }])
    }),
  )
})

describe("a type with no offer", () => {
  it.effect.each([
    ["the broker is down", ({ broker }) => broker.goDown(), 0],
    ["its token is refused", ({ broker }) => broker.faults.auth.push("wrong-token"), 0],
    ["a request hangs", ({ broker }) => broker.faults.health.push("hang"), 500],
  ])("stops without waiting when %s", ([, prepare, ms]) =>
    Effect.gen(function* () {
      const world = yield* simulate({ prepare })
      yield* world.signal("SIGTERM")
      yield* pass(ms)
      expect(world.exitCode()).toBe(0)
    }),
  )
})

describe("a runner", () => {
  it.effect("gets one SIGTERM, and only once its port has been open for a moment", () =>
    Effect.gen(function* () {
      const world = yield* simulate({ prepare: ({ processes }) => Object.assign(processes, { bootAtOnce: false }) })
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
      expect([world.exitCode(), world.seen("BrokerFaulted")]).toEqual([0, []])
    }),
  )

  it.effect("that leaves before the broker does is replaced by an offer, and the next gets more time", () =>
    Effect.gen(function* () {
      const world = yield* simulate()
      const first = yield* world.launch()
      yield* world.signal("SIGTERM")
      yield* pass(150)
      first.end(0)
      yield* pass()
      const second = yield* world.launch()
      yield* pass(2049)
      expect(second.signals).toEqual([])
      yield* pass(1)
      expect(second.signals).toEqual(["SIGTERM"])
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
      expect([runner.signals, world.exitCode()]).toEqual([["SIGTERM", "SIGKILL"], 1])
    }),
  )

  it.effect("is killed on a second signal", () =>
    Effect.gen(function* () {
      const world = yield* simulate()
      const runner = yield* world.launch()
      yield* world.signal("SIGINT")
      yield* pass(1000)
      yield* world.signal("SIGHUP")
      expect([runner.signals, world.exitCode()]).toEqual([["SIGTERM", "SIGKILL"], 1])
    }),
  )
})
