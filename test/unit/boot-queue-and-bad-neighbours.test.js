// One broker misbehaves, or many need a runner at once. The simulation tries such cases at random; these are exact.

import { Effect } from "effect"
import { describe, expect } from "vitest"
import { FIXED } from "../../src/domain/policy.js"
import { A, B, BROKERS, C, callsTo, fleet, hosts, list, served } from "../support/brokers.js"
import { it } from "../support/quickClock.js"
import { linesOf, pass, warningsOf } from "../support/simulation.js"

const slowBoots = ({ processes }) => Object.assign(processes, { habits: { up: false }, limitMiB: 64_000 })
const launchedAt = (world) => world.seen("Launched").map(({ broker }) => broker)
const D = "10.0.0.4:5679"

describe("the boot queue", () => {
  it("puts a task before runners that are only kept warm, whose types keep an offer open", function* () {
    const world = yield* fleet(18, { warm: ["javascript"], prepare: slowBoots })
    yield* pass(1000)
    const last = served(world).at(-1)
    expect(served(world).filter((label) => world.brokerAt(label).offer())).toHaveLength(16)
    world.brokerAt(last).submit()
    yield* pass(7000)
    world.processes.all[0].up = true
    yield* pass(50)
    expect(launchedAt(world).slice(2)).toEqual([last])
  })

  it("lets each older backlog boot only once before a later task", function* () {
    const world = yield* fleet(4, { prepare: slowBoots })
    world.processes.habits.busy = true
    for (const label of [A, B, C, D]) {
      world.brokerAt(label).submit()
      yield* pass(100)
    }
    for (let turn = 0; turn < 8; turn++) {
      world.processes.living()[0].end(1)
      yield* pass(3000)
    }
    expect(launchedAt(world).slice(0, 6)).toEqual([A, B, C, A, B, D])
  })

  it("takes the place of a broker that hangs on a grant after half a second, and for good", function* () {
    const world = yield* fleet(3)
    for (const label of [A, B]) world.brokerAt(label).lasting.auth = "hang"
    for (const label of [A, B, C]) {
      world.brokerAt(label).submit()
      yield* pass(0)
    }
    yield* pass(500)
    expect(launchedAt(world)).toEqual([C])
    yield* pass(4800)
    world.runnersAt(C)[0].end(0)
    yield* pass(1100)
    world.brokerAt(C).submit()
    yield* pass()
    expect(launchedAt(world)).toEqual([C, C])
    expect(warningsOf(world).filter((line) => /cores/.test(line))).toEqual([])
  })

  it("still serves a broker that is slow with every grant, and with a fresh one", function* () {
    const world = yield* fleet(3, { prepare: slowBoots })
    world.brokerAt(A).grantMs = 600
    for (const label of [A, B, C]) {
      world.brokerAt(label).submit()
      yield* pass(0)
    }
    yield* pass(10_000)
    const [{ startedAt, grant }] = world.runnersAt(A)
    const askedAt = world.brokerAt(A).calls.auth[grant.split("-")[1] - 1]
    expect(launchedAt(world)).toEqual([B, C, A])
    expect(startedAt - askedAt < 5000).toBe(true)
    expect(startedAt, "the time at which the first boot gives up its place").toBeGreaterThanOrEqual(FIXED.bootMs)
  })

  it("keeps a place for a boot whose connection has ended", function* () {
    const world = yield* fleet(3, { prepare: slowBoots })
    for (const label of [A, B, C]) {
      world.brokerAt(label).submit()
      yield* pass(0)
    }
    ;[...world.brokerAt(A).connections][0].break("closed")
    yield* pass(5000)
    expect(launchedAt(world)).toEqual([A, B])
  })
})

describe("the log and /readyz", () => {
  it("name a connected broker that gives no grant, once that has lasted", function* () {
    const world = yield* fleet(2)
    world.brokerAt(B).lasting.auth = "server-error"
    world.brokerAt(B).submit()
    yield* pass(4000)
    expect(world.readiness().status).toBe("ready")
    expect(warningsOf(world)).toEqual([])
    yield* pass(27_000)
    expect(world.readiness().runners.javascript).toMatchObject({
      ready: false,
      reason: expect.stringMatching(/waiting for 31 s.*gives no grant: server-error/),
    })
    expect(warningsOf(world)).toMatchObject([
      expect.stringMatching(/gives no grant: server-error/),
      expect.stringMatching(/Task broker at .*server-error/),
    ])
  })

  it("name a new obstacle once tasks have waited for 30 s", function* () {
    const world = yield* fleet(3, { prepare: slowBoots, keys: { "max-runners": 1 } })
    world.processes.habits.busy = true
    for (const label of [A, B, C]) {
      world.brokerAt(label).submit()
      yield* pass(0)
    }
    yield* pass(11_000)
    world.runnersAt(C)[0].up = true
    yield* pass(25_000)
    const told = world.lines.filter(({ broker, level }) => broker === C && level === "warn").map(({ text }) => text)
    expect(told).toEqual([expect.stringMatching(/turn to boot/), expect.stringMatching(/limit of 1 runner/)])
  })

  it("advise more cores only while boots hold every place", function* () {
    const world = yield* fleet(3, { prepare: slowBoots })
    const reasonAtC = () => world.readiness().brokers[C].javascript.reason
    world.processes.habits.busy = true
    world.brokerAt(C).submit()
    yield* pass(100)
    world.processes.missing.add("javascript")
    world.runnersAt(C)[0].up = true
    yield* pass(31_000)
    world.processes.missing.clear()
    world.brokerAt(B).grantMs = 400
    for (const label of [A, B]) world.brokerAt(label).submit()
    yield* pass(350)
    expect(launchedAt(world)).toEqual([C, A])
    expect(reasonAtC()).toMatch(/turn to boot(?!.*cores)/)
    yield* pass(100)
    expect(launchedAt(world)).toEqual([C, A, B])
    expect(reasonAtC()).toMatch(/turn to boot.*more cores/)
  })

  it("warn each minute of a broker that drops each connection as it registers", function* () {
    const world = yield* fleet(2)
    world.brokerAt(B).onRegister = (connection) => [
      connection.say({ type: "broker:runnerregistered" }),
      connection.break("closed"),
    ]
    world.brokerAt(B).offer().break("closed")
    yield* pass(59_000)
    expect(warningsOf(world)).toEqual([])
    yield* pass(180_000)
    expect(warningsOf(world).filter((line) => line.includes("Task broker at"))).toHaveLength(3)
  })

  it("do not say that an unlisted broker has gone, when only the connection has", function* () {
    const world = yield* fleet(2)
    yield* list(world, hosts(1))
    world.brokerAt(B).offer().break("reset")
    yield* pass(1000)
    expect(served(world)).toEqual([A])
    expect(linesOf(world).filter((line) => /has gone|is down/.test(line))).toEqual([])
  })
})

describe.each(["fail", "hang"])("a name whose look-ups %s", (trouble) => {
  it("gives no address from then on, and is told of once", function* () {
    const world = yield* fleet(1, { env: { [BROKERS]: `worker,${B}` } })
    world.resolver.names.set("worker", trouble)
    yield* pass(1000)
    world.brokerAt(A).goDown()
    yield* pass(9100)
    const calls = callsTo(Object.assign(world.brokerAt(A), { up: true }))
    yield* pass(300_000)
    expect(served(world)).toEqual([B])
    expect(callsTo(world.brokerAt(A))).toEqual(calls)
    expect(world.readiness().status).toBe("ready")
    expect(linesOf(world).filter((line) => /^warn|name worker/.test(line))).toEqual([
      expect.stringMatching(/^info.*no new connection/),
    ])
  })

  it("sends no token to the next owner of an address, even before the next look-up is due", function* () {
    const world = yield* fleet(1)
    yield* pass(1000)
    world.resolver.names.set("worker", trouble)
    world.brokerAt(A).offer().break("closed")
    yield* pass(38_000)
    expect(world.brokerAt(A).calls.auth).toEqual([0])
    yield* list(world, hosts(1))
    yield* pass(5000)
    expect(world.brokerAt(A).offer()).toBeDefined()
  })

  it("still gets a connected worker its runner", function* () {
    const world = yield* fleet(1)
    yield* list(world, trouble)
    yield* pass(120_000)
    world.brokerAt(A).submit()
    yield* pass()
    expect(world.runnersAt(A)).toHaveLength(1)
  })

  it("ends no runner whose connection can't be seen", function* () {
    const world = yield* fleet(1, { warm: ["javascript"] })
    const [runner] = world.runnersAt(A)
    runner.connected = undefined
    yield* list(world, trouble)
    yield* pass(5000)
    for (const connection of world.brokerAt(A).connections) connection.break("closed")
    yield* pass(60_000)
    expect(runner.signals).toEqual([])
  })

  it("from the start is warned of each minute, with no word of a last answer", function* () {
    const world = yield* fleet(0, { prepare: ({ resolver }) => resolver.names.set("worker", trouble) })
    yield* pass(190_000)
    expect(warningsOf(world)).toHaveLength(3)
    expect(linesOf(world).join().includes("last answer")).toBe(false)
  })
})

describe("a name", () => {
  it("is asked again before the token goes to an address that has come back", function* () {
    const world = yield* fleet(1)
    yield* pass(1000)
    world.resolver.names.set("worker", [])
    world.brokerAt(A).offer().break("closed")
    yield* pass(3000)
    expect(world.brokerAt(A).calls.auth).toHaveLength(1)
    expect(served(world)).toEqual([])
  })

  it("that has lost an address sends no token there on the word of a connection that leads nowhere", function* () {
    const world = yield* fleet(1)
    const broker = world.brokerAt(A)
    const connection = broker.offer()
    yield* list(world, [])
    broker.submit()
    connection.leadsNowhere = true
    yield* pass(30_000)
    expect(broker.calls.auth).toEqual([0])
  })

  it("that is scaled to zero is told of once, and with no warning", function* () {
    const world = yield* fleet(1)
    world.brokerAt(A).goDown()
    yield* Effect.zipRight(list(world, []), pass(300_000))
    expect(linesOf(world).filter((line) => /^warn|name worker/.test(line))).toEqual([
      expect.stringMatching(/^info.*any more/),
    ])
  })

  for (const [count, warnings] of [
    [47, 0],
    [50, 1],
  ]) {
    it(`for ${count} dual-stack workers gives their IPv4 addresses, with ${warnings} warnings of musl's cap`, function* () {
      const world = yield* fleet(0, { prepare: slowBoots })
      yield* Effect.zipRight(
        list(
          world,
          hosts(count).flatMap((host, n) => [`fd00::${n + 1}`, host]),
        ),
        pass(20_000),
      )
      expect(served(world).filter((label) => label.startsWith("10."))).toHaveLength(Math.min(count, 48))
      expect(warningsOf(world)).toEqual(Array(warnings).fill(expect.stringMatching(/exactly 48.*several names/)))
    })
  }
})

describe("a broker that is absent", () => {
  const types = ["javascript", "python"]

  for (const [count, gapMs] of [
    [1, 250],
    [40, 1250],
  ]) {
    it(`among ${count} is polled every ${gapMs} ms, for all its types together`, function* () {
      const world = yield* fleet(count, { types, prepare: slowBoots })
      yield* pass(1000)
      for (const label of served(world)) world.brokerAt(label).goDown()
      yield* pass(5000)
      const { calls } = world.brokerAt(A)
      calls.health.length = 0
      yield* pass(10_000)
      expect(calls.health).toHaveLength(10_000 / gapMs)
      world.brokerAt(A).up = true
      yield* pass(gapMs)
      expect(world.brokerAt(A).connections.size).toBe(2)
    })
  }

  it("that has said that it drains before it registers the launcher gets no offer", function* () {
    const onRegister = (connection) =>
      ["broker:drain", "broker:runnerregistered"].map((type) => connection.say({ type }))
    const world = yield* fleet(1, { prepare: ({ brokerAt }) => Object.assign(brokerAt(A), { onRegister }) })
    yield* pass(1000)
    expect(world.seen("Connected").length).toBeGreaterThan(0)
    expect(world.seen("Offering")).toEqual([])
  })

  it("after a drain notice that came before its registration holds up no stop", function* () {
    const onRegister = (connection) => [connection.say({ type: "broker:drain" }), connection.break("closed")]
    const world = yield* fleet(1, { prepare: ({ brokerAt }) => Object.assign(brokerAt(A), { onRegister }) })
    world.brokerAt(A).up = false
    yield* pass(1000)
    expect(world.metrics()).toMatch(/^n8n_launcher_brokers 0$/m)
    yield* world.signal("SIGTERM")
    expect(world.exitCode()).toBe(0)
  })
})
