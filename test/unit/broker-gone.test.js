import { expect, it } from "@effect/vitest"
import { Effect } from "effect"
import { blocked, pass, simulate } from "../support/simulation.js"

it.effect.each(["going-away", "closed"])(
  "a runner whose broker has gone (%s) gets SIGTERM after 2 s, and SIGKILL after its time to stop",
  (kind) =>
    Effect.gen(function* () {
      const world = yield* simulate()
      const runner = yield* world.launch()
      world.broker.goDown(kind)
      yield* pass(1999)
      expect(runner.signals).toEqual([])
      expect(world.readiness().runners.javascript).toMatchObject({ ready: false, state: "waiting" })
      world.broker.up = true
      yield* pass(40_000)
      expect(runner.signals).toEqual(["SIGTERM"])
      expect(world.readiness().status).toBe("ready")
      yield* pass(1)
      expect(runner.signals).toEqual(["SIGTERM", "SIGKILL"])
      expect(world.readiness().status).toBe("ready")
      expect(world.broker.offer()?.offer).toBe("javascript")
      expect(world.seen("BackingOff")).toEqual([])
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
])("%s at the broker's port touches no runner", ([, harm]) =>
  Effect.gen(function* () {
    const world = yield* simulate()
    const runner = yield* world.launch()
    harm(world.broker)
    yield* pass(60_000)
    expect(runner.signals).toEqual([])
    expect(world.broker.connections.size).toBe(1)
    expect(world.readiness().status).toBe("ready")
  }),
)

it.effect("a refusal touches no runner that is still connected, as when the connection fails during a drain", () =>
  Effect.gen(function* () {
    const world = yield* simulate()
    const runner = yield* world.launch()
    yield* pass(50)
    world.broker.goDown()
    runner.connected = true
    yield* pass(20_000)
    expect(runner.signals).toEqual([])
    runner.connected = false
    yield* pass(2250)
    expect(runner.signals).toEqual(["SIGTERM"])
  }),
)

it.effect("one refusal during a boot costs no runner that then gets in", () =>
  Effect.gen(function* () {
    const world = yield* simulate()
    const runner = yield* world.launch()
    runner.connected = false
    world.broker.faults.health.push("refused")
    ;[...world.broker.connections][0].break("closed")
    yield* pass(1000)
    runner.connected = true
    yield* pass(10_000)
    expect(runner.signals).toEqual([])
    expect(world.readiness().runners.javascript.state).toBe("running")
  }),
)

it.effect(
  "the successor of a runner whose broker has gone starts at once, on a free port, with its id and with no warning, even at a limit of one",
  () =>
    Effect.gen(function* () {
      const world = yield* simulate({ keys: { "env-overrides": { N8N_RUNNERS_ID: "one" } } })
      const orphan = yield* world.launch()
      orphan.busy = true
      world.broker.goDown()
      yield* pass(100)
      world.broker.up = true
      world.broker.submit()
      yield* pass(250)
      const { runner } = world.processes.all[1]
      expect(orphan.alive).toBe(true)
      expect(runner.port).toBe(40_001)
      expect(runner.env.get("N8N_RUNNERS_ID").value).toBe("one")
      expect(runner.idleTimeoutMs).toBe(15_000)
      expect(world.seen("PortTaken")).toEqual([])
      expect(world.readiness().runners.javascript).toEqual({ ready: true, state: "running", reason: "pid 2" })
      expect(world.metrics()).toContain('n8n_launcher_runners{runner_type="javascript"} 2\n')
    }),
)

it.effect("a runner whose broker has gone, and that exits badly, brings no pause, however young it is", () =>
  Effect.gen(function* () {
    const world = yield* simulate()
    const runner = yield* world.launch()
    world.broker.goDown()
    yield* pass(100)
    runner.end(1)
    yield* pass()
    expect(world.seen("RunEnded")[0].run.ending).toBe("error")
    expect(world.seen("BackingOff")).toEqual([])
  }),
)

it.effect("a runner that has lost its broker is ended alone, while another is still connected", () =>
  Effect.gen(function* () {
    const world = yield* blocked()
    yield* pass(1000)
    const added = world.processes.all[1]
    world.broker.goDown()
    added.connected = true
    yield* pass(100)
    world.broker.up = true
    world.broker.waiting.clear()
    yield* pass(3000)
    expect(world.first.signals).toEqual(["SIGTERM"])
    expect(added.signals).toEqual([])
    expect(world.broker.offer()).toBeUndefined()
    expect(world.readiness().runners.javascript).toEqual({ ready: true, state: "running", reason: "pid 2" })
    added.show("task-code")
    added.end(1)
    yield* pass()
    expect(world.seen("CrashedServing")).toHaveLength(1)
  }),
)

it.effect("a proxy's 502 after the broker's goodbye does not bring the drain back", () =>
  Effect.gen(function* () {
    const world = yield* simulate()
    const runner = yield* world.launch()
    yield* Effect.zipRight(world.signal("SIGTERM"), pass(200))
    world.broker.faults.health.push(...Array(100).fill("server-error"))
    ;[...world.broker.connections][0].break("going-away")
    yield* pass(1000)
    runner.end(0)
    yield* pass()
    expect(world.exitCode()).toBe(0)
  }),
)
