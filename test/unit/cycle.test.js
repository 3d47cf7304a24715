import { describe, expect, it } from "@effect/vitest"
import { Effect, Fiber } from "effect"
import { linesOf, pass, simulate } from "../support/simulation.js"

describe("the cycle", () => {
  it.effect("offers, defers, stays connected, and starts the runner with a second grant", () =>
    Effect.gen(function* () {
      const { broker, processes, launch } = yield* simulate()
      const connection = broker.offer()
      expect(processes.all).toEqual([])
      const runner = yield* launch()
      const hex = expect.stringMatching(/^[0-9a-f]{16}$/)
      expect(connection).toMatchObject({ id: hex })
      expect(connection.sent).toEqual([
        { type: "runner:info", types: ["javascript"], name: "launcher-javascript" },
        { type: "runner:taskoffer", taskType: "javascript", offerId: hex, validFor: -1 },
        { type: "runner:taskdeferred", taskId: "task-1" },
      ])
      expect(broker.connections.size).toBe(1)
      expect(broker.grantsUsed).toEqual(["grant-1"])
      expect(runner.grant).toBe("grant-2")
    }),
  )

  it.effect("offers again at once when the runner idles out", () =>
    Effect.gen(function* () {
      const { broker, launch, seen } = yield* simulate()
      const runner = yield* launch()
      yield* pass(15_000)
      runner.end(0)
      yield* pass()
      expect(seen("RunEnded")[0].run).toMatchObject({
        ending: "idle",
        exit: { code: 0, signal: null },
        lifetimeMs: 15_000,
      })
      expect(broker.offer()).toBeDefined()
    }),
  )

  it.effect("runs each type by itself", () =>
    Effect.gen(function* () {
      const { broker, processes, launch } = yield* simulate({ types: ["javascript", "python"] })
      yield* launch("python")
      expect(processes.living().map(({ type }) => type)).toEqual(["python"])
      expect([...broker.connections].map(({ offer }) => offer)).toEqual(["javascript", undefined])
    }),
  )

  it.effect("waits for the broker before it asks for a grant", () =>
    Effect.gen(function* () {
      const { broker } = yield* simulate({ prepare: ({ broker }) => broker.goDown() })
      yield* pass(10 * 60_000)
      expect(broker.calls.auth).toEqual([])
      broker.up = true
      yield* pass(5000)
      expect(broker.offer()).toBeDefined()
    }),
  )

  it.effect("polls at the configured interval instead, when there is one", () =>
    Effect.gen(function* () {
      const env = { N8N_RUNNERS_LAUNCHER_BROKER_READINESS_POLL_INTERVAL_MS: "700" }
      const { broker } = yield* simulate({ env, prepare: ({ broker }) => broker.goDown() })
      yield* pass(2500)
      expect(broker.calls.health).toEqual([0, 700, 1400, 2100])
    }),
  )

  it.effect("takes a new grant for each attempt to connect, and closes the failed connections", () =>
    Effect.gen(function* () {
      const prepare = ({ broker }) => broker.faults.connect.push("rate-limited", "closed")
      const { broker } = yield* simulate({ prepare })
      yield* pass(1000)
      expect(broker.grantsUsed).toEqual(["grant-1", "grant-2", "grant-3"])
      expect(broker.connections.size).toBe(1)
      expect(broker.offer()).toBeDefined()
    }),
  )

  it.effect("retries the runner's grant", () =>
    Effect.gen(function* () {
      const { broker, processes, launch } = yield* simulate()
      broker.faults.auth.push("server-error")
      const runnerAtOnce = yield* launch()
      expect(runnerAtOnce).toBeUndefined()
      yield* pass(300)
      expect(processes.living()).toHaveLength(1)
    }),
  )

  it.effect("stops every runner and closes every connection when it is interrupted", () =>
    Effect.gen(function* () {
      const { broker, launch, fiber } = yield* simulate({ types: ["javascript", "python"] })
      const runner = yield* launch()
      yield* Fiber.interrupt(fiber)
      expect(runner.signals).toEqual(["SIGKILL"])
      expect(broker.connections.size).toBe(0)
    }),
  )
})

describe("the health monitor", () => {
  it.effect.each([false, "slow"])("kills after six failed checks, ten seconds apart (healthy: %s)", (healthy) =>
    Effect.gen(function* () {
      const { launch, seen } = yield* simulate()
      const runner = yield* launch()
      runner.healthy = healthy
      yield* pass(healthy === "slow" ? 67_999 : 62_999)
      expect(runner.alive).toBe(true)
      yield* pass(1)
      expect(runner.checks).toEqual([13_000, 23_000, 33_000, 43_000, 53_000, 63_000])
      expect(seen("HealthCheckFailed").map(({ failures }) => failures)).toEqual([1, 2, 3, 4, 5, 6])
      expect(seen("RunEnded")[0].run).toMatchObject({ ending: "unresponsive", exit: { code: null, signal: "SIGKILL" } })
    }),
  )

  it.effect("counts only failures in a row", () =>
    Effect.gen(function* () {
      const world = yield* simulate()
      const runner = yield* world.launch()
      for (const [healthy, ms] of [
        [false, 53_000],
        [true, 10_000],
        [false, 50_000],
      ]) {
        runner.healthy = healthy
        yield* pass(ms)
      }
      expect(runner.checks).toHaveLength(11)
      expect(runner.alive).toBe(true)
    }),
  )

  const LONG = { N8N_RUNNERS_TASK_TIMEOUT: "100" }

  it.effect.each([
    ["only after its task timeout", LONG, true, 113_000],
    ["the same where its connection can't be seen", LONG, undefined, 113_000],
    ["after six checks if n8n has dropped it", LONG, false, 63_000],
    ["after six checks at the default timeout", {}, true, 63_000],
    ["after six checks if that is set", { ...LONG, N8N_RUNNERS_LAUNCHER_RUNNER_CHECK_MAX_FAILURES: "6" }, true, 63_000],
  ])("kills a runner that may be computing %s", ([, env, connected, killedAtMs]) =>
    Effect.gen(function* () {
      const world = yield* simulate({ env })
      const runner = yield* world.launch()
      runner.healthy = false
      runner.connected = connected
      yield* pass(killedAtMs - 1)
      expect(runner.alive).toBe(true)
      yield* pass(1)
      expect(runner.signals).toEqual(["SIGKILL"])
      const lines = linesOf(world).join("\n")
      expect(lines).toMatch(/\(1\/6\)\n.*HEARTBEAT_INTERVAL on n8n.*TASK_TIMEOUT on n8n and on the launcher/)
      expect(lines.includes("(7/6)")).toBe(false)
      expect(lines.includes("left alone")).toEqual(killedAtMs > 63_000)
    }),
  )

  it.effect("takes its delay, its interval and its number of failures from the settings", () =>
    Effect.gen(function* () {
      const env = {
        N8N_RUNNERS_LAUNCHER_RUNNER_CHECK_DELAY_MS: "50",
        N8N_RUNNERS_LAUNCHER_RUNNER_CHECK_INTERVAL_MS: "100",
        N8N_RUNNERS_LAUNCHER_RUNNER_CHECK_MAX_FAILURES: "2",
      }
      const world = yield* simulate({ env })
      const runner = yield* world.launch()
      runner.healthy = false
      yield* pass(1000)
      expect(runner.checks).toEqual([150, 250])
      expect(runner.signals).toEqual(["SIGKILL"])
    }),
  )
})
