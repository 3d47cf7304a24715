import { describe, expect, it } from "@effect/vitest"
import { Effect } from "effect"
import { FIXED } from "../../src/domain/policy.js"
import { configure, entry } from "../support/host.js"
import { withFurtherRemedies } from "../support/manual.js"
import { blocked, pass, shortOffers, simulate, warningsOf } from "../support/simulation.js"

const MAX_RUNNERS = "N8N_RUNNERS_LAUNCHER_MAX_RUNNERS"

describe("the limit on runners", () => {
  const limitOf = (keys, env, type = "javascript") =>
    configure({ types: [type], entries: [entry({ "runner-type": type, ...keys })], env })
  const passing = (name) => [{ "allowed-env": [name] }, { [name]: "5" }]

  it.each([
    [2, "by default", {}, {}],
    [1, "by default for another type", {}, {}, "python"],
    [1, "with a concurrency", ...passing("N8N_RUNNERS_MAX_CONCURRENCY")],
    [1, "with one in a file", ...passing("N8N_RUNNERS_MAX_CONCURRENCY_FILE")],
    [1, "with an id", ...passing("N8N_RUNNERS_ID")],
    [2, "with one that is filtered out", {}, { N8N_RUNNERS_MAX_CONCURRENCY: "5" }],
    [3, "from the file", { "max-runners": 3, "env-overrides": { N8N_RUNNERS_ID: "a" } }, {}],
    [3, "from the file, with a point and spaces", { "max-runners": " 3.0 " }, {}],
    [2, "from a blank in the file", { "max-runners": " " }, {}],
    [4, "from the variable", { "max-runners": "3" }, { [MAX_RUNNERS]: "4" }, "python"],
  ])("is %i %s", (max, _, keys, env, type) => {
    expect(limitOf(keys, env, type).runners[0].limit.max).toBe(max)
  })

  it.each(["0", "-1", "two", "1.5"])("can't be %s", (value) => {
    expect(limitOf({}, { [MAX_RUNNERS]: value }).errors).toEqual([
      expect.stringMatching(/MAX_RUNNERS.*whole number from 1/),
    ])
  })

  it.each([0, -1, "two", 1.5, true, [3], { n: 3 }].map((value) => [value]))(
    "of %j in a file is ignored with a warning, so the file still opens",
    (value) => {
      expect(limitOf({ "max-runners": value })).toMatchObject({
        errors: [],
        warnings: [expect.stringMatching(/max-runners.*ignored.*whole number from 1/)],
        runners: [{ limit: { max: 2, setBy: "default" } }],
      })
    },
  )
})

describe("short offers", () => {
  it.effect("come every 250 ms beside a runner and for 5 s after it, and never otherwise", () =>
    Effect.gen(function* () {
      const world = yield* simulate()
      yield* pass(10_000)
      expect(shortOffers(world)).toEqual([])
      const runner = yield* world.launch()
      yield* pass(9000)
      expect(shortOffers(world).map(({ validFor }) => validFor)).toEqual(Array(34).fill(20))
      yield* pass(6000)
      const before = shortOffers(world).length
      runner.end(0)
      yield* pass(60_000)
      expect(shortOffers(world).length - before).toBe(20)
      expect(world.broker.offer()?.offer).toBe("javascript")
    }),
  )

  it.effect(
    "slow to one a second while nothing can be done, to one in 5 s after the warning, and stop when the broker drains",
    () =>
      Effect.gen(function* () {
        const world = yield* blocked({ env: { [MAX_RUNNERS]: "1" } })
        yield* pass(1000)
        const before = shortOffers(world).length
        yield* pass(5000)
        expect(shortOffers(world).length - before).toBe(5)
        yield* pass(15_000)
        world.broker.drain()
        yield* pass(10_000)
        expect(shortOffers(world).length - before).toBe(8)
        expect(world.seen("BacklogEnded")).toMatchObject([{ wasSeen: false }])
      }),
  )
})

describe("a backlog", () => {
  it.effect("starts one more runner after 500 ms, on a free port, with no id and a short idle timeout", () =>
    Effect.gen(function* () {
      const world = yield* blocked({ keys: { "max-runners": 2, "env-overrides": { N8N_RUNNERS_ID: "one" } } })
      yield* pass(748)
      expect(world.processes.all).toHaveLength(1)
      yield* pass(1)
      const given = world.processes.all.map(({ runner: { env } }) =>
        ["HEALTH_CHECK_SERVER_PORT", "ID", "AUTO_SHUTDOWN_TIMEOUT"].map(
          (name) => env.get(`N8N_RUNNERS_${name}`)?.value,
        ),
      )
      expect(given).toEqual([
        ["6000", "one", "15"],
        ["40001", undefined, "4"],
      ])
      expect(world.metrics()).toContain('n8n_launcher_runners{runner_type="javascript"} 2\n')
    }),
  )

  it.effect("is not a task that waits out a gap in a runner's offers", () =>
    Effect.gen(function* () {
      const world = yield* blocked()
      for (let gap = 0; gap < 20; gap++) {
        yield* pass(400)
        world.first.busy = false
        yield* pass(300)
        world.first.busy = true
        world.broker.submit()
      }
      expect(world.processes.all).toHaveLength(1)
      expect(world.seen("Backlog")).toEqual([])
    }),
  )

  it.effect("is not broken by a broker that is slow to answer", () =>
    Effect.gen(function* () {
      const world = yield* blocked({ env: { [MAX_RUNNERS]: "1" } })
      yield* pass(1000)
      world.broker.lagMs = 700
      yield* pass(16_000)
      expect(world.seen("BacklogEnded")).toEqual([])
      expect(world.seen("Backlog").at(-1).ageMs > 9000).toBe(true)
    }),
  )

  it.effect("counts from 500 ms after the newest runner's port opened, and stops at the limit", () =>
    Effect.gen(function* () {
      const world = yield* blocked({ env: { [MAX_RUNNERS]: "3" } })
      world.processes.habits.up = false
      yield* pass(9000)
      expect(world.processes.all).toHaveLength(2)
      world.processes.all[1].up = true
      world.processes.habits.up = true
      yield* pass(990)
      expect(world.processes.all).toHaveLength(2)
      yield* pass(40_000)
      expect(world.processes.all.map(({ signals }) => signals)).toEqual([[], [], []])
    }),
  )

  it.effect.each([
    [{}, 399, 1],
    [{}, 400, 2],
    [{ [MAX_RUNNERS]: "2" }, 10, 2],
  ])("with %j and %i MiB free gives %i runners", ([env, freeMiB, count]) =>
    Effect.gen(function* () {
      const world = yield* blocked({ env, prepare: ({ processes }) => Object.assign(processes, { freeMiB }) })
      yield* pass(6000)
      expect(world.processes.all.length).toEqual(count)
      expect(warningsOf(world).map(withFurtherRemedies)).toEqual([
        expect.stringMatching(count === 1 ? /400 MiB free, and there are 399.*MAX_RUNNERS/ : /limit of 2 runners/),
      ])
    }),
  )

  it.effect("gets a warning at 5 s and then each minute, is not ready from 30 s, and ends with the waiting", () =>
    Effect.gen(function* () {
      const world = yield* blocked({ keys: { "env-overrides": { N8N_RUNNERS_MAX_CONCURRENCY: "1" } } })
      yield* pass(4900)
      expect(warningsOf(world)).toEqual([])
      yield* pass(25_000)
      expect(warningsOf(world)).toEqual([
        expect.stringMatching(/for 5 s.*N8N_RUNNERS_MAX_CONCURRENCY is set.*MAX_RUNNERS if [^.]*\.$/),
      ])
      expect(world.readiness().status).toBe("ready")
      yield* pass(1000)
      expect(world.readiness().runners.javascript).toMatchObject({
        ready: false,
        reason: expect.stringMatching(/30 s.*limit of 1/),
      })
      // The backlog is as old as the task, less the time until the next short offer found it.
      const ageMs = 1000 * /_backlog_seconds\{runner_type="javascript"\} (.*)/.exec(world.metrics())[1]
      const waitedMs = 4900 + 25_000 + 1000
      expect(ageMs).toBeLessThanOrEqual(waitedMs)
      expect(ageMs).toBeGreaterThanOrEqual(waitedMs - FIXED.briskPaceMs)
      yield* pass(40_000)
      world.first.busy = false
      yield* pass(5250)
      expect(warningsOf(world)).toHaveLength(2)
      expect(world.readiness().status).toBe("ready")
      expect(world.metrics()).toContain('n8n_launcher_backlog_seconds{runner_type="javascript"} 0\n')
    }),
  )

  it.effect("that is as old as its runner is told with that runner's last words, which /readyz leaves out", () =>
    Effect.gen(function* () {
      const world = yield* simulate({
        types: ["python"],
        prepare: ({ processes }) => Object.assign(processes.habits, { busy: true }),
      })
      world.broker.submit("python")
      yield* pass(32_000)
      expect(warningsOf(world)).toEqual([expect.stringMatching(/ever since a runner's launch.*last words/)])
      expect(JSON.stringify(world.readiness())).toMatch(/^(?!.*last words).*have been waiting/)
    }),
  )

  it.effect("backs off when added runners fail, and that crash loop ends with it", () =>
    Effect.gen(function* () {
      const world = yield* blocked()
      world.processes.onStart = (runner) => runner.end(1)
      yield* pass(20_000)
      expect(world.seen("BackingOff").map(({ delayMs }) => delayMs)).toEqual([250, 500, 1000, 2000, 4000, 8000, 10_000])
      expect(world.readiness().status).toBe("not ready")
      world.first.busy = false
      yield* pass(11_000)
      expect(world.readiness().status).toBe("ready")
      expect(world.first.signals).toEqual([])
      expect(world.seen("CrashLoopEnded")).toEqual([])
    }),
  )
})

describe("when the first runner ends beside an added one", () => {
  it.effect("no offer stands, and the next backlog starts a first runner again", () =>
    Effect.gen(function* () {
      const world = yield* blocked()
      yield* pass(1000)
      world.first.end(1)
      yield* pass()
      expect(world.broker.offer()).toBeUndefined()
      yield* pass(2000)
      expect(world.processes.living().map(({ runner }) => runner.port)).toEqual([40_001, 6000])
    }),
  )

  it.effect("a warm type gets it back after one short offer", () =>
    Effect.gen(function* () {
      const world = yield* blocked({ warm: ["javascript"] })
      yield* pass(1000)
      world.processes.all[1].busy = false
      world.first.end(1)
      yield* pass(20)
      expect(world.processes.living().map(({ runner }) => runner.idleTimeoutMs)).toEqual([4000, 0])
    }),
  )
})

it.effect("a warm runner's early exit is a failure when a task is waiting", () =>
  Effect.gen(function* () {
    const world = yield* blocked({ warm: ["javascript"], env: { [MAX_RUNNERS]: "1" } })
    yield* pass(3100)
    world.first.end(0)
    yield* pass(500)
    expect(world.seen("TaskLeftWaiting")).toHaveLength(1)
  }),
)
