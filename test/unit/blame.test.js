// The launcher names only the cause that the facts show. The simulation tries such cases at random; these are exact.
import { describe, expect } from "vitest"
import { A, fleet } from "../support/brokers.js"
import { it } from "../support/quickClock.js"
import { habits, linesOf, pass, simulate, warningsOf } from "../support/simulation.js"

const newest = ({ processes }) => processes.all.at(-1)
const pauses = (world) => world.seen("BackingOff").map(({ delayMs }) => delayMs)
const linesLike = (world, pattern) => linesOf(world).filter((line) => pattern.test(line))

function crashOfTask(runner) {
  runner.show("task-code")
  runner.end(1)
}

describe("when n8n dies", () => {
  function hangUp(runner) {
    runner.show("hung-up")
    runner.end(1)
  }
  const ORDERS = {
    "the launcher notices first": function* ({ broker }, runner) {
      broker.goDown()
      yield* pass(20)
      hangUp(runner)
    },
    "the runner exits first": function* ({ broker }, runner) {
      for (const connection of broker.connections) connection.leadsNowhere = true
      hangUp(runner)
      yield* pass(1000)
      broker.goDown()
    },
    "n8n is back before the runner notices": function* ({ broker }, runner) {
      for (const connection of broker.connections) connection.break("closed")
      yield* pass(1000)
      hangUp(runner)
    },
  }

  for (const [order, die] of Object.entries(ORDERS)) {
    for (const lifetimeMs of [100, 2000]) {
      it(`a runner of ${lifetimeMs} ms is neither paused nor blamed, if ${order}`, function* () {
        const world = yield* simulate()
        for (let death = 0; death < 4; death++) {
          const runner = yield* world.launch()
          yield* pass(lifetimeMs)
          runner.show("task-code")
          yield* die(world, runner)
          yield* pass(3000)
          world.broker.up = true
          yield* pass(1000)
        }
        expect(world.processes.all).toHaveLength(4)
        expect(linesLike(world, /crash loop|run failed|Code node|MAX_PAYLOAD/)).toEqual([])
        expect(world.readiness().status).toBe("ready")
      })
    }
  }
})

describe("tasks that crash their runner", () => {
  it("are no backlog when each comes after the last has crashed", function* () {
    const world = yield* simulate()
    for (let crash = 0; crash < 100; crash++) {
      world.broker.submit()
      yield* pass(400)
      world.broker.waiting.clear()
      crashOfTask(newest(world))
      yield* pass(1)
      expect(world.readiness().status).toBe("ready")
    }
    expect(world.seen("Backlog")).toEqual([])
  })

  it("bring no pause even if the runner has been connected for only 30 ms", function* () {
    const world = yield* simulate({ prepare: habits({ busy: true, connected: false }) })
    world.broker.submit()
    for (let connectsAfterMs = 200; connectsAfterMs < 400; connectsAfterMs += 25) {
      yield* pass(connectsAfterMs)
      newest(world).connected = true
      yield* pass(30)
      crashOfTask(newest(world))
    }
    expect(pauses(world)).toEqual([])
  })

  it("are a backlog when they queue, and the warning names the crashes and not the CPU", function* () {
    const world = yield* simulate({ prepare: habits({ busy: true, up: false }) })
    world.broker.submit()
    for (let crash = 0; crash < 25; crash++) {
      yield* pass(1000)
      newest(world).up = true
      yield* pass(300)
      crashOfTask(newest(world))
    }
    yield* pass(10)
    const { ready, reason } = world.readiness().runners.javascript
    expect(ready).toBe(false)
    expect(reason).toMatch(/waiting for 32 s.*25 runners have crashed meanwhile/)
    expect(linesLike(world, /^warn.*have been waiting.*crashed meanwhile/)).not.toEqual([])
    expect(linesLike(world, /CPU|crash loop/)).toEqual([])
  })
})

describe("a runner that says that its time to stop has run out", () => {
  it("has idled out, if it was leaving by itself while n8n stalled", function* () {
    const world = yield* simulate()
    const runner = yield* world.launch()
    yield* pass(15_000)
    world.broker.stalledUntil = 20_000
    runner.show("idle")
    yield* pass(3000)
    runner.show("stop-timeout")
    runner.end(1)
    yield* pass(3000)
    expect(world.seen("RunEnded")[0].run.ending).toBe("idle")
    expect(linesLike(world, /^(warn|error)/)).toEqual([])
  })

  for (const [sender, warnings] of [
    ["the launcher", [expect.stringMatching(/cut short/)]],
    ["someone else", []],
  ]) {
    it(`after a SIGTERM from ${sender} gets ${warnings.length} warnings`, function* () {
      const world = yield* simulate()
      const runner = yield* world.launch()
      yield* pass(1000)
      if (sender === "the launcher") yield* world.signal("SIGTERM")
      yield* pass(10_000)
      runner.show("stop-timeout")
      runner.end(1)
      yield* pass(100)
      expect(warningsOf(world)).toEqual(warnings)
    })
  }
})

describe("a runner that idles out just after it has connected", () => {
  const IDLE_MS = 15_000
  function* bootAndIdleOut(world) {
    yield* pass(IDLE_MS)
    newest(world).up = true
    yield* pass(200)
    newest(world).end(0)
  }

  it("has failed to start if the task still waits, and that wait keeps its age", function* () {
    const world = yield* simulate({ prepare: habits({ up: false, busy: true }) })
    world.broker.submit()
    yield* bootAndIdleOut(world)
    yield* pass(IDLE_MS)
    expect(pauses(world)).toEqual([250])
    expect(linesLike(world, /while a task was waiting/)).toHaveLength(1)
    expect(world.readiness().runners.javascript.reason).toMatch(/^Tasks have been waiting for 30 s/)
  })

  it("has worked if the task has gone", function* () {
    const world = yield* simulate({ prepare: habits({ up: false, busy: true }) })
    world.broker.submit()
    yield* bootAndIdleOut(world)
    world.broker.waiting.clear()
    yield* pass(100)
    expect(pauses(world)).toEqual([])
    expect(world.readiness().runners.javascript).toMatchObject({ ready: true, state: "offering" })
  })
})

describe("a runner that opens its port and never connects", () => {
  const ENDS = {
    "prints a heap error": (world) => {
      newest(world).show("out-of-heap")
      newest(world).end(134)
    },
    "prints a task's frames": (world) => crashOfTask(newest(world)),
    "is killed for memory": (world) => {
      world.processes.memoryKills++
      newest(world).end(null, "SIGKILL")
    },
  }

  for (const [end, act] of Object.entries(ENDS)) {
    for (const warm of [[], ["javascript"]]) {
      for (const lifetimeMs of [400, 11_000]) {
        it(`and ${end} after ${lifetimeMs} ms has failed to start (kept warm: ${warm.length > 0})`, function* () {
          const keys = { "max-runners": 1 }
          const world = yield* simulate({ warm, keys, prepare: habits({ connected: false, busy: true }) })
          if (warm.length === 0) world.broker.submit()
          for (const pauseMs of [250, 500, 1000, 2000]) {
            yield* pass(lifetimeMs)
            act(world)
            yield* pass(pauseMs + 20)
          }
          expect(pauses(world)).toEqual([250, 500, 1000, 2000])
          expect(world.readiness().runners.javascript.reason).toMatch(/^crash loop/)
          expect(linesLike(world, /Code node|works again/)).toEqual([])
        })
      }
    }
  }

  it("is judged by its task alone where the kernel shows no connections", function* () {
    const world = yield* simulate({ prepare: habits({ connected: undefined }) })
    const runner = yield* world.launch()
    yield* pass(2000)
    crashOfTask(runner)
    yield* pass(100)
    expect(world.seen("CrashedServing")).toHaveLength(1)
    expect(pauses(world)).toEqual([])
  })
})

describe("a runner from before the launcher's connection ended", () => {
  const keys = { "max-runners": 1, "env-overrides": { N8N_RUNNERS_AUTO_SHUTDOWN_TIMEOUT: 0, N8N_RUNNERS_ID: "one" } }

  function* afterLoss(kind) {
    const world = yield* simulate({ keys })
    const old = yield* world.launch()
    yield* pass(2000)
    for (const connection of world.broker.connections) connection.break(kind)
    yield* pass(60_000)
    return { world, old }
  }

  it("in silence counts until tasks wait beside it, and is then replaced but gets no signal", function* () {
    const { world, old } = yield* afterLoss("silent")
    expect(world.processes.all).toHaveLength(1)
    old.busy = true
    world.broker.submit()
    yield* pass(1000)
    expect(world.processes.living()).toHaveLength(2)
    expect(newest(world).runner.env.has("N8N_RUNNERS_ID"), "an id that would disconnect the old one").toBe(false)
    yield* pass(300_000)
    expect(old.signals).toEqual([])
    expect(linesLike(world, /^warn.*(gone silent|limit of)/)).toEqual([expect.stringMatching(/no longer counts/)])
    expect(world.readiness().runners.javascript).toEqual({ ready: true, state: "running", reason: "pid 2" })
    world.broker.goDown()
    yield* pass(2000)
    expect(old.signals).toEqual(["SIGTERM"])
  })

  it("in a plain reset still counts toward the limit", function* () {
    const { world, old } = yield* afterLoss("closed")
    old.busy = true
    world.broker.submit()
    yield* pass(10_000)
    expect(world.processes.all).toHaveLength(1)
  })
})

describe("a failed health check", () => {
  for (const [state, habit, words] of [
    ["has not opened its port", { up: false }, /still starting/],
    ["gives no answer", { healthy: false }, /Code node that computes/],
    ["has closed its port", { healthy: "closed" }, /can't see why/],
  ]) {
    it(`of a runner that ${state} says ${words}`, function* () {
      const world = yield* simulate()
      const runner = yield* world.launch()
      if (habit.up !== false) yield* pass(100)
      Object.assign(runner, habit)
      yield* pass(25_000)
      expect(linesLike(world, /Health check:/)).toEqual([expect.stringMatching(words)])
    })
  }

  for (const [before, after, warnings] of [
    [0, 2, 1],
    [3, 3, 0],
    [undefined, 3, 0],
  ]) {
    it(`at the start names the limit on processes if its count rose: from ${before} to ${after}`, function* () {
      const world = yield* simulate({ prepare: habits({ up: false }) })
      world.processes.processLimitHits = before
      yield* world.launch()
      world.processes.processLimitHits = after
      yield* pass(25_000)
      expect(linesLike(world, /^warn.*--pids-limit/)).toHaveLength(warnings)
    })
  }
})

for (const status of [[null, "SIGKILL"], [137], [null, "SIGTERM"]]) {
  it(`a serving runner that ends with ${status.at(-1)} from outside blames no Code node`, function* () {
    const world = yield* simulate({ types: ["python"] })
    const runner = yield* world.launch("python")
    yield* pass(2000)
    runner.end(...status)
    yield* pass(100)
    expect(linesLike(world, /^error.*exited with error/)).toHaveLength(1)
    expect(linesLike(world, /Code node|run failed/)).toEqual([])
  })
}

describe("a broker that stays away", () => {
  const types = ["javascript", "python"]
  const ABSENCE = /^error|is back/

  it("gets one error after a minute, for all types, and one line at its return", function* () {
    const world = yield* simulate({ types })
    for (let outage = 1; outage <= 2; outage++) {
      world.lines.length = 0
      world.broker.goDown()
      yield* pass(59_900)
      expect(linesLike(world, ABSENCE)).toEqual([])
      yield* pass(120_000)
      world.broker.up = true
      yield* pass(5000)
      expect(linesLike(world, ABSENCE)).toEqual([
        expect.stringMatching(/^error: No connection to the task broker for a minute.*refused/),
        expect.stringMatching(/^info: The task broker is back, after 180 s/),
      ])
    }
  })

  it("only for a restart gets no error, and no line at its return", function* () {
    const world = yield* simulate({ types })
    for (let outage = 1; outage <= 3; outage++) {
      world.broker.goDown()
      yield* pass(40_000)
      world.broker.up = true
      yield* pass(1000)
    }
    expect(linesLike(world, ABSENCE)).toEqual([])
  })

  it("is named by its address if it is listed", function* () {
    const world = yield* fleet(2, { prepare: ({ brokerAt }) => Object.assign(brokerAt(A).lasting, { auth: "hang" }) })
    yield* pass(120_000)
    expect(world.lines.filter(({ level }) => level === "error")).toMatchObject([{ broker: A }])
  })
})
