// When a runner is added, what that costs n8n, and what is said about it.
import { describe, expect, it } from "@effect/vitest"
import { Effect } from "effect"
import { blocked, deferrals, habits, linesOf, pass, shortOffers, simulate, warningsOf } from "../support/simulation.js"

const ONE = { N8N_RUNNERS_LAUNCHER_MAX_RUNNERS: "1" }

describe("a boot", () => {
  it.effect(
    "costs one deferral for 10 s, and is then a backlog dated from its task, which starts no second runner",
    () =>
      Effect.gen(function* () {
        const world = yield* simulate({ prepare: habits({ up: false }) })
        world.broker.submit()
        yield* pass(9999)
        expect(deferrals(world)).toBe(1)
        expect(shortOffers(world)).toEqual([])
        expect(warningsOf(world)).toEqual([])
        yield* pass(251)
        expect(warningsOf(world)).toEqual([expect.stringMatching(/waiting for 10 s, and no runner is up.*not up yet/)])
        yield* pass(20_000)
        expect(world.processes.all).toHaveLength(1)
        expect(world.readiness().status).toBe("not ready")
      }),
  )

  it.effect("that follows another at once does not hide a waiting task for both", () =>
    Effect.gen(function* () {
      const world = yield* blocked({ warm: ["javascript"] })
      world.processes.habits.up = false
      yield* pass(1000)
      const added = world.processes.all[1]
      world.first.end(1)
      yield* pass(8000)
      added.up = true
      yield* pass(1000)
      expect(world.processes.all, "the warm runner is back, and boots").toHaveLength(3)
      const deferralsAfterOneBoot = deferrals(world)
      yield* pass(3000)
      expect(deferrals(world)).toBe(deferralsAfterOneBoot + 1)
    }),
  )

  it.effect("that fails leaves the task an extension for the second launch", () =>
    Effect.gen(function* () {
      const world = yield* simulate({ prepare: habits({ up: false }) })
      world.broker.submit()
      yield* pass(4000)
      world.processes.all[0].end(1)
      yield* pass(2000)
      expect(world.processes.all).toHaveLength(2)
      expect(deferrals(world)).toBe(2)
    }),
  )

  it.effect("sets an added runner's idle timeout, which doubles after each that fails, until one works", () =>
    Effect.gen(function* () {
      const world = yield* simulate({ prepare: habits({ up: false, busy: true }) })
      const first = yield* world.launch()
      yield* pass(2990)
      first.up = true
      world.broker.submit()
      for (let failure = 0; failure < 2; failure++) {
        yield* pass(2000)
        world.processes.all.at(-1).end(1)
      }
      yield* pass(1000)
      const third = Object.assign(world.processes.all.at(-1), { up: true })
      yield* pass(10_000)
      third.end(1)
      yield* pass(500)
      expect(world.processes.all.slice(1).map(({ runner }) => runner.idleTimeoutMs / 1000)).toEqual([9, 18, 36, 5])
    }),
  )

  it.effect("counts as 200 MiB, whatever its type", () =>
    Effect.gen(function* () {
      const world = yield* blocked({ types: ["javascript", "python"] })
      Object.assign(world.processes, { freeMiB: 599, habits: { up: false } })
      const python = yield* world.launch("python")
      yield* pass(2000)
      expect(world.processes.all).toHaveLength(2)
      python.up = true
      yield* pass(1000)
      expect(world.processes.all).toHaveLength(3)
    }),
  )
})

describe("the decision to add a runner", () => {
  it.effect.each([
    ["nothing waits any more", ({ first }) => Object.assign(first, { busy: false })],
    ["the memory has gone", ({ processes }) => Object.assign(processes, { freeMiB: 20 })],
  ])("is dropped if, during a slow grant, %s", ([, change]) =>
    Effect.gen(function* () {
      const world = yield* blocked()
      world.broker.faults.auth.push("hang")
      yield* pass(2000)
      change(world)
      yield* pass(12_000)
      expect(world.processes.all).toHaveLength(1)
      expect(world.readiness().status).toBe("ready")
    }),
  )

  it.effect("waits for the verdict on an added runner's early exit, which a waiting task makes a failure", () =>
    Effect.gen(function* () {
      const world = yield* blocked()
      yield* pass(1000)
      const before = world.events.length
      world.processes.all[1].end(0)
      yield* pass(1000)
      const tags = world.events.slice(before).map(({ _tag }) => _tag)
      expect(tags.filter((tag) => tag !== "Backlog").slice(0, 4)).toEqual([
        "RunEnded",
        "TaskLeftWaiting",
        "BackingOff",
        "Launched",
      ])
    }),
  )

  it.effect("waits for the verdict on an early exit even beside a blocked runner", () =>
    Effect.gen(function* () {
      const world = yield* blocked()
      yield* pass(1000)
      world.processes.all[1].end(0)
      yield* pass(200)
      expect(world.processes.all).toHaveLength(2)
      expect(world.seen("BackingOff")).toHaveLength(1)
    }),
  )

  it.effect("is not taken while the command is missing, and the warning says so", () =>
    Effect.gen(function* () {
      const world = yield* blocked()
      world.processes.missing.add("javascript")
      yield* pass(6000)
      expect(world.seen("RunEnded")).toEqual([])
      expect(warningsOf(world)).toEqual([expect.stringMatching(/command or its workdir/)])
      world.processes.missing.clear()
      yield* pass(2000)
      expect(world.processes.living()).toHaveLength(2)
    }),
  )

  it.effect("leaves no trace of a 429 on its grant, though the run then fails", () =>
    Effect.gen(function* () {
      const world = yield* blocked()
      world.broker.faults.auth.push("rate-limited")
      world.processes.spawnFailures = 1
      yield* pass(1100)
      world.first.busy = false
      yield* pass(2000)
      expect(world.seen("RunEnded")[0].run.ending).toBe("spawn_failed")
      expect(world.readiness().status).toBe("ready")
    }),
  )

  it.effect("does not count a runner that has had its SIGTERM, whose successor gets a free port and no id", () =>
    Effect.gen(function* () {
      const world = yield* blocked({ keys: { "env-overrides": { N8N_RUNNERS_ID: "one" } } })
      yield* Effect.zipRight(world.signal("SIGTERM"), pass(1000))
      const { runner } = world.processes.all[1]
      expect(world.first.signals).toEqual(["SIGTERM"])
      expect(runner.port).toBe(40_001)
      expect(runner.env.has("N8N_RUNNERS_ID")).toBe(false)
      expect(runner.idleTimeoutMs).toBe(15_000)
      expect(warningsOf(world)).toEqual([])
    }),
  )
})

it.effect("a warm first runner that keeps crashing beside a stable added one is a crash loop", () =>
  Effect.gen(function* () {
    const world = yield* blocked({ warm: ["javascript"] })
    yield* pass(1000)
    world.processes.all[1].busy = false
    yield* pass(11_000)
    world.processes.onStart = (runner) => runner.end(1)
    world.first.end(1)
    yield* pass(5000)
    expect(world.seen("BackingOff").map(({ delayMs }) => delayMs)).toEqual([250, 500, 1000, 2000, 4000])
    expect(world.readiness().runners.javascript).toMatchObject({
      ready: false,
      reason: expect.stringMatching(/^crash loop/),
    })
  }),
)

it.effect("a runner's exit ends the rare pace of short offers at once", () =>
  Effect.gen(function* () {
    const world = yield* blocked()
    yield* pass(13_000)
    world.processes.all[1].end(1)
    yield* pass(250)
    expect(world.processes.all).toHaveLength(3)
  }),
)

describe("the log of a backlog", () => {
  it.effect("does not blame an added runner for plain overload", () =>
    Effect.gen(function* () {
      const world = yield* blocked()
      yield* pass(8000)
      expect(warningsOf(world)).toEqual([expect.stringMatching(/^(?!.*--trial).*limit of 2/)])
    }),
  )

  it.effect.each([
    ["a reset", ({ broker }) => [...broker.connections][0].break("closed"), false],
    ["a drain", ({ broker }) => broker.drain(), false],
    ["an untaken offer", ({ first }) => Object.assign(first, { busy: false }), true],
  ])("says that no task waits only when it has seen that: %s", ([, act, isSaid]) =>
    Effect.gen(function* () {
      const world = yield* blocked({ env: ONE })
      yield* pass(6000)
      act(world)
      yield* pass(6000)
      yield* world.signal("SIGINT")
      expect(linesOf(world).includes("info: No task is waiting any more")).toBe(isSaid)
    }),
  )

  it.effect("keeps a backlog's age through a reconnect", () =>
    Effect.gen(function* () {
      const world = yield* blocked({ env: ONE })
      yield* pass(6000)
      ;[...world.broker.connections][0].break("closed")
      yield* pass(1000)
      expect(world.seen("Backlog").at(-1).ageMs).toBeGreaterThan(5900)
    }),
  )

  it.effect("says in a crash loop that no runner is up, and not that it works again when it is merely stopped", () =>
    Effect.gen(function* () {
      const world = yield* simulate({ prepare: habits({ up: false }) })
      world.processes.onStart = (runner) => world.processes.all.length < 6 && runner.end(1)
      world.broker.submit()
      yield* pass(9000)
      world.broker.goDown()
      yield* pass(3000)
      expect(world.seen("RunEnded").at(-1).run.ending).toBe("stopped")
      expect(linesOf(world).join("\n")).toMatch(
        /^(?!.*works again).*waiting for \d s, and no runner is up. The last run failed/s,
      )
    }),
  )
})
