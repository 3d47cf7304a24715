import { describe, expect, it, test } from "@effect/vitest"
import { Effect } from "effect"
import { configure, entry } from "../support/host.js"
import { linesOf, pass, simulate, warningsOf } from "../support/simulation.js"

const FLAG = "--unhandled-rejections=warn"
const STOCK = "/opt/runners/task-runner-javascript/dist/start.js"
const KILLED = [null, "SIGKILL"]
const pauses = (world) => world.seen("BackingOff").map(({ delayMs }) => delayMs)
const newest = ({ processes }) => processes.all.at(-1)

describe("the flag for stray rejections", () => {
  const files = { "/copy/package.json": '{ "name": "@n8n/task-runner" }', "/other/package.json": '{ "name": "other" }' }
  test.each([
    [{ args: ["--disable-proto=delete", STOCK] }, true],
    [{ args: ["dist/start.js"], workdir: "/opt/runners/task-runner-javascript" }, true],
    [{ args: ["-r", "./hook.js", "/app/node_modules/@n8n/task-runner/dist/start.js"] }, true],
    [{ args: ["/copy/dist/start.js"], command: "/usr/bin/nodejs" }, true],
    [{ args: [STOCK], "runner-type": "second" }, true],
    [{ args: ["/other/dist/start.js"] }, false],
    [{ args: ["own.js", STOCK] }, false],
    [{ args: [STOCK], command: "/wrapper.sh" }, false],
    [{ args: ["--unhandled-rejections=throw", STOCK] }, false],
    [{ args: ["--unhandled_rejections=none", STOCK] }, false],
    [{ args: [STOCK], "env-overrides": { NODE_OPTIONS: "--no-warnings --unhandled-rejections strict" } }, false],
  ])("for %j is added: %s", (keys, isAdded) => {
    const { runners, env } = configure({ entries: [entry(keys)], types: [], files })
    expect(runners[0].args).toEqual(isAdded ? [FLAG, ...keys.args] : keys.args)
    expect(env.NODE_OPTIONS).toEqual(keys["env-overrides"]?.NODE_OPTIONS)
  })

  it.effect.each([
    [["fatal-rejection"], [], 1],
    [["task-code"], [], 1],
    [["task-code", "timer"], [], 0],
    [["stray-rejection", "task-code"], [], 0],
    [["task-code"], [FLAG], 0],
    [[], [], 0],
  ])("is advised only after a crash that it might have prevented: %j", ([causes, args, times]) =>
    Effect.gen(function* () {
      const world = yield* simulate({ keys: { args } })
      const runner = yield* world.launch()
      yield* pass(200)
      for (const cause of causes) runner.show(cause)
      runner.end(1)
      yield* pass(100)
      expect(warningsOf(world).filter((line) => line.includes(FLAG))).toHaveLength(times)
    }),
  )
})

/** Each has the newest runner die as it would of a task. */
const SIGNS = {
  "task frames": (world) => [newest(world).show("task-code"), newest(world).end(1)],
  "a heap error": (world) => [newest(world).show("out-of-heap"), newest(world).end(null, "SIGABRT")],
  "a kill for memory": (world) => [world.processes.memoryKills++, newest(world).end(...KILLED)],
}

describe("a runner that has shown that it can serve", () => {
  it.effect.each(
    Object.keys(SIGNS).flatMap((sign) => [
      [sign, []],
      [sign, ["javascript"]],
    ]),
  )("is replaced at once, while tasks keep coming: %j", ([sign, warm]) =>
    Effect.gen(function* () {
      const world = yield* simulate({
        warm,
        prepare: ({ processes }) => Object.assign(processes.habits, { busy: true }),
      })
      world.broker.submit()
      for (let crash = 1; crash <= 7; crash++) {
        yield* pass(300)
        SIGNS[sign](world)
        yield* pass()
        expect(world.processes.all.length).toEqual(crash + 1)
        expect(world.readiness().status).toBe("ready")
      }
      expect(linesOf(world).filter((line) => line.startsWith("error: Runner process exited"))).toHaveLength(7)
      expect(warningsOf(world).filter((line) => line.includes("Code node is the usual cause"))).toHaveLength(1)
    }),
  )

  it.effect.each([
    ["once it has ended", 300, () => {}],
    ["while it lived, though others wait now", 1000, ({ broker }) => broker.waiting.add("javascript")],
  ])("by its task being gone %j, brings no pause", ([, lifetimeMs, atCrash]) =>
    Effect.gen(function* () {
      const world = yield* simulate()
      for (let crash = 0; crash < 4; crash++) {
        world.broker.submit()
        yield* pass(lifetimeMs)
        world.broker.waiting.clear()
        atCrash(world)
        newest(world).end(1)
        yield* pass(40)
      }
      expect(pauses(world)).toEqual([])
      expect(world.seen("CrashedServing")).toHaveLength(4)
    }),
  )

  it.effect.each(Object.keys(SIGNS))("does not start the clock again for a task that waits behind %s", (sign) =>
    Effect.gen(function* () {
      const world = yield* simulate({
        keys: { "max-runners": 1 },
        prepare: ({ processes }) => Object.assign(processes.habits, { busy: true }),
      })
      world.broker.submit()
      yield* pass(400)
      SIGNS[sign](world)
      yield* pass(29_500)
      expect(world.readiness().status).toBe("ready")
      yield* pass(200)
      expect(world.readiness().runners.javascript.reason).toContain("Tasks have been waiting for 30 s")
    }),
  )

  it.effect("ends a count of failed starts", () =>
    Effect.gen(function* () {
      const world = yield* simulate()
      const fail = Effect.gen(function* () {
        const runner = yield* world.launch()
        runner.end(1)
        yield* pass(1000)
      })
      yield* Effect.repeatN(fail, 2)
      yield* Effect.zipRight(world.launch(), pass(200))
      SIGNS["task frames"](world)
      yield* pass()
      expect(world.readiness().status).toBe("ready")
      yield* fail
      expect(pauses(world)).toEqual([250, 500, 1000, 250])
    }),
  )
})

describe("a runner that has not shown that it can serve", () => {
  const mute = ({ processes }) => Object.assign(processes.habits, { busy: true })

  it.effect("backs off from the moment of its end, with no standing offer, while its task still waits", () =>
    Effect.gen(function* () {
      const world = yield* simulate({ prepare: mute })
      world.broker.submit()
      for (const pauseMs of [250, 500, 1000]) {
        yield* pass(300)
        newest(world).end(1)
        yield* pass(pauseMs - 1)
        expect(world.processes.living()).toEqual([])
        expect(world.broker.offer()).toBeUndefined()
        yield* pass(1)
      }
      expect(world.seen("CrashLoop")).toHaveLength(1)
      expect(world.seen("CrashedServing")).toEqual([])
    }),
  )

  it.effect.each(Object.keys(SIGNS))("backs off if %s came before its port opened", (sign) =>
    Effect.gen(function* () {
      const world = yield* simulate()
      yield* world.launch()
      SIGNS[sign](world)
      yield* pass(100)
      expect(pauses(world)).toEqual([250])
    }),
  )

  it.effect("backs off if it was only kept warm", () =>
    Effect.gen(function* () {
      const world = yield* simulate({ warm: ["javascript"] })
      yield* pass(2000)
      newest(world).end(1)
      yield* pass(100)
      expect(pauses(world)).toEqual([250])
    }),
  )

  it.effect("gets no credit for a task that n8n has given up on", () =>
    Effect.gen(function* () {
      const world = yield* simulate({ prepare: mute })
      world.broker.submit()
      while (pauses(world).length < 12) {
        yield* pass(300)
        if (pauses(world).length === 11) world.broker.waiting.clear()
        newest(world).end(1)
        yield* pass()
        yield* pass(pauses(world).at(-1))
        if (world.processes.living().length === 0) break
      }
      expect(world.processes.all).toHaveLength(12)
      expect(world.seen("CrashLoopEnded")).toEqual([])
      expect(world.seen("CrashedServing")).toEqual([])
    }),
  )

  it.effect("is not blamed if the launcher's connection ends before the broker has answered", () =>
    Effect.gen(function* () {
      const world = yield* simulate()
      yield* Effect.zipRight(world.launch(), pass(300))
      world.broker.lagMs = 100
      newest(world).end(1)
      yield* pass(10)
      world.broker.goDown()
      yield* pass(10)
      expect(pauses(world)).toEqual([])
    }),
  )
})

describe("memory", () => {
  it.effect("one kill gets one warning with the limit, however many runners live", () =>
    Effect.gen(function* () {
      const types = ["javascript", "python"]
      const world = yield* simulate({
        types,
        warm: types,
        prepare: ({ processes }) => Object.assign(processes, { memoryKills: 3 }),
      })
      yield* pass(7000)
      expect(warningsOf(world)).toEqual([])
      world.processes.memoryKills++
      yield* pass(12_000)
      expect(warningsOf(world)).toEqual([expect.stringMatching(/killed a process for memory.* 8000 MiB/)])
      newest(world).end(...KILLED)
      yield* pass()
      expect(world.seen("RunEnded")[0].run.wasKilledForMemory).toBe(false)
    }),
  )

  it.effect.each([
    [0, 1, KILLED, /SIGKILL.*kernel killed it for memory/],
    [0, 1, [137], /137.*kernel killed it for memory/],
    [0, 1, [1], /^(?!.*memory)/],
    [2, 2, KILLED, /did not send it, and the kernel's oom_kill count has not risen/],
    [undefined, undefined, KILLED, /^(?!.*memory).*did not send it/],
    [undefined, 5, KILLED, /^(?!.*memory).*did not send it/],
  ])("is blamed only for a SIGKILL with which the count rose: %j", ([before, after, status, words]) =>
    Effect.gen(function* () {
      const world = yield* simulate({ prepare: ({ processes }) => Object.assign(processes, { memoryKills: before }) })
      const runner = yield* world.launch()
      world.processes.memoryKills = after
      // The rise is seen while the runner is still dying.
      yield* pass(5500)
      runner.end(...status)
      yield* pass()
      expect(linesOf(world).find((line) => line.startsWith("error"))).toMatch(words)
    }),
  )
})

it.effect.each([
  ["stands", () => {}, 1],
  ["has ended too", ({ broker }) => broker.goDown(), 0],
])(
  "a runner that is hung up on names the size limit as one cause, only if the launcher's connection %s",
  ([, harm, times]) =>
    Effect.gen(function* () {
      const world = yield* simulate()
      const runner = yield* world.launch()
      yield* pass(1000)
      harm(world)
      yield* pass()
      runner.show("hung-up")
      runner.end(1)
      yield* pass(100)
      const count = (pattern) => warningsOf(world).filter((line) => pattern.test(line)).length
      expect(count(/One possible cause.*N8N_RUNNERS_MAX_PAYLOAD/)).toEqual(times)
      expect(count(/Code node/)).toEqual(times)
    }),
)
