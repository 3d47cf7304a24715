import { expect, it } from "@effect/vitest"
import { Effect } from "effect"
import { pass, simulate } from "../support/simulation.js"

it.effect.each(["going-away", "closed"])(
  "a runner whose broker has gone (%s) gets SIGTERM after 2 s, and SIGKILL after its time to stop",
  (kind) =>
    Effect.gen(function* () {
      const world = yield* simulate()
      const runner = yield* world.launch()
      world.broker.goDown(kind)
      yield* pass(1999)
      expect([runner.signals, world.readiness().runners.javascript]).toMatchObject([
        [],
        { ready: false, state: "waiting" },
      ])
      world.broker.up = true
      yield* pass(40_000)
      expect([runner.signals, world.readiness().status]).toEqual([["SIGTERM"], "not ready"])
      yield* pass(1)
      expect([runner.signals, world.readiness().status]).toEqual([["SIGTERM", "SIGKILL"], "ready"])
      expect([world.broker.offer()?.offer, world.seen("BackingOff")]).toEqual(["javascript", []])
      yield* world.signal("SIGINT")
      expect(world.exitCode()).toBe(0)
    }),
)

it.effect.each([
  ["a reset", ({ connections }) => [...connections][0].break("closed")],
  ["a silent connection", ({ connections }) => [...connections][0].break("silent")],
  ["a drain, with the port closed", (broker) => broker.drain()],
  [
    "a reset, and then no answers",
    ({ connections, faults }) => {
      faults.health.push("hang", "reset", "unknown-host", "server-error")
      ;[...connections][0].break("closed")
    },
  ],
])("%s touches no runner", ([, harm]) =>
  Effect.gen(function* () {
    const world = yield* simulate()
    const runner = yield* world.launch()
    harm(world.broker)
    yield* pass(60_000)
    expect([runner.signals, world.broker.connections.size, world.readiness().status]).toEqual([[], 1, "ready"])
  }),
)

it.effect("a refusal touches no runner that is still connected, as when the connection fails during a drain", () =>
  Effect.gen(function* () {
    const world = yield* simulate()
    const runner = Object.assign(yield* world.launch(), { connected: true })
    world.broker.goDown()
    yield* pass(20_000)
    expect(runner.signals).toEqual([])
    runner.connected = false
    yield* pass(2250)
    expect(runner.signals).toEqual(["SIGTERM"])
  }),
)
