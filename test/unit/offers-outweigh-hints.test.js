// What offers have shown outweighs the kernel and a runner's words, and no offer is believed in that n8n has dropped.
import { describe, expect } from "vitest"
import { it } from "../support/quickClock.js"
import { habits, linesOf, pass, shortOffers, simulate } from "../support/simulation.js"

const newest = ({ processes }) => processes.all.at(-1)
const linesLike = (world, pattern) => linesOf(world).filter((line) => pattern.test(line))
const standingOffers = ({ broker }) => [...broker.connections][0].sent.filter(({ validFor }) => validFor === -1)

function breakConnections({ broker }, kind) {
  for (const connection of broker.connections) connection.break(kind)
}

it("a standing offer that n8n has dropped is made again, once", function* () {
  const world = yield* simulate()
  world.broker.giveUpOn(world.broker.offer())
  yield* pass(600_000)
  expect(world.broker.offer()).toBeDefined()
  expect(standingOffers(world)).toHaveLength(2)
})

it("short offers follow a lost connection for 5 s, since n8n 1.123 may free a task without matching it", function* () {
  const world = yield* simulate()
  breakConnections(world, "closed")
  yield* pass(2000)
  world.broker.waiting.add("javascript")
  yield* pass(250)
  expect(world.processes.all).toHaveLength(1)

  const idle = yield* simulate()
  breakConnections(idle, "closed")
  yield* pass(5000)
  const { length } = shortOffers(idle)
  yield* pass(600_000)
  expect(shortOffers(idle)).toHaveLength(length)
})

for (const code of [0, 1]) {
  it(`a runner that has a TCP connection, is never let in, and idles out with code ${code} has failed to start`, function* () {
    const world = yield* simulate({ keys: { "max-runners": 1 }, prepare: habits({ busy: true }) })
    world.broker.submit()
    for (const pauseMs of [250, 500, 1000]) {
      yield* pass(15_000)
      newest(world).show("idle")
      newest(world).end(code)
      yield* pass(pauseMs)
    }
    expect(world.seen("BackingOff").map(({ delayMs }) => delayMs)).toEqual([250, 500, 1000])
    expect(world.readiness().runners.javascript.reason).toMatch(/^crash loop.*waiting for 46 s/)
  })
}

describe("a grant that is refused after 31 s, with a TCP connection", () => {
  for (const [given, habit, signs, words] of [
    ["while its task waits has expired", { busy: true }, [], /lasts 30 s/],
    ["after its task was taken is spent", {}, [], /lost its connection/],
    ["after the runner has said that it is registered is spent", { busy: true }, ["registered"], /lost its connection/],
  ]) {
    it(given, function* () {
      const world = yield* simulate({ keys: { "max-runners": 1 }, prepare: habits(habit) })
      world.broker.submit()
      yield* pass(31_000)
      for (const sign of [...signs, "grant-refused"]) newest(world).show(sign)
      yield* pass()
      expect(linesLike(world, /^warn.*grant/)).toEqual([expect.stringMatching(words)])
    })
  }
})

for (const kernel of ["denies", "can't say"]) {
  it(`a runner that takes its task and crashes has served, though the kernel ${kernel} that it is connected`, function* () {
    const world = yield* simulate({ prepare: habits({ kernel }) })
    for (let crash = 0; crash < 3; crash++) {
      world.broker.submit()
      yield* pass(1500)
      newest(world).end(null, "SIGABRT")
      yield* pass(1500)
    }
    expect(world.seen("CrashedServing")).toHaveLength(3)
    expect(world.seen("BackingOff")).toEqual([])
    expect(world.readiness().status).toBe("ready")
  })
}

it("no more runners are written off than the limit, and one that ignores SIGTERM is killed once no task can be left", function* () {
  const world = yield* simulate({ warm: ["javascript"], keys: { "max-runners": 1 } })
  for (let freeze = 0; freeze < 3; freeze++) {
    yield* pass(2000)
    breakConnections(world, "silent")
    yield* pass(1000)
    newest(world).busy = true
    world.broker.submit()
  }
  yield* pass(90_000)
  expect(world.processes.all.map(({ signals }) => signals)).toEqual([["SIGTERM"], ["SIGTERM"], [], []])
  yield* pass(20_000)
  expect(world.processes.all.map(({ alive }) => alive)).toEqual([false, false, true, true])
})

describe("a runner that is hung up on 12 s after the launcher's reconnect", () => {
  for (const [given, connected, tag] of [
    ["has crashed, if it kept its connection", true, "CrashedServing"],
    ["has crashed, if the kernel can't say", undefined, "CrashedServing"],
    ["may have lost the broker, if its connection ended then", false, "EndedWithBroker"],
  ]) {
    it(given, function* () {
      const world = yield* simulate()
      const runner = yield* world.launch()
      yield* pass(1500)
      runner.connected = connected
      breakConnections(world, "closed")
      yield* pass(12_000)
      runner.show("hung-up")
      runner.end(1)
      yield* pass(100)
      expect([...world.seen("CrashedServing"), ...world.seen("EndedWithBroker")]).toMatchObject([{ _tag: tag }])
    })
  }
})

describe("exit code 0 after the idle timeout", () => {
  for (const [given, runs, ending] of [
    ["is an idle exit of a runner that announces none", [[]], "idle"],
    ["is one if n8n's runner says so", [["starting", "idle"]], "idle"],
    ["is none if n8n's runner does not say so", [["starting", "registered"]], "early"],
    ["is none after a refused grant", [["grant-refused"]], "early"],
    ["is none in silence, if an earlier runner has announced its own", [["idle"], []], "early"],
  ]) {
    it(given, function* () {
      const world = yield* simulate({ types: ["python"] })
      for (const signs of runs) {
        const runner = yield* world.launch("python")
        yield* pass(16_000)
        for (const sign of signs) runner.show(sign)
        runner.end(0)
        yield* pass(100)
      }
      expect(world.seen("RunEnded").at(-1).run.ending).toBe(ending)
    })
  }
})
