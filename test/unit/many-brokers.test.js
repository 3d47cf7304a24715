import { describe, expect, it, test } from "@effect/vitest"
import { Effect } from "effect"
import { A, B, BROKERS, C, callsTo, fleet, hosts, list, served } from "../support/brokers.js"
import { configure, entry } from "../support/host.js"
import { linesOf, pass, simulate, warningsOf } from "../support/simulation.js"

describe("the list of brokers", () => {
  test.each([
    ["worker", [["worker", 5679]]],
    [
      " Worker , http://main:80/ ,",
      [
        ["worker", 5679],
        ["main", 80],
      ],
    ],
    [
      "tasks.n8n_worker:1,10.0.0.1",
      [
        ["tasks.n8n_worker", 1],
        ["10.0.0.1", 5679],
      ],
    ],
    [
      "[fd00:0::1]:6000,::1",
      [
        ["fd00::1", 6000],
        ["::1", 5679],
      ],
    ],
  ])("%j is read", (text, expected) => {
    const { settings, errors, warnings } = configure({ env: { [BROKERS]: text } })
    expect(settings.brokers.map(({ host, port }) => [host, port])).toEqual(expected)
    expect(errors).toEqual([])
    expect(warnings).toEqual([])
  })

  test.each([
    "worker:port",
    "worker:0",
    "worker:70000",
    "https://worker",
    "ws://worker",
    "worker/prefix",
    "a b",
    "5679",
    "10.0.1",
    "a;b",
    "[::g]",
  ])("the entry %j is named, with the form that is wanted", (bad) => {
    expect(configure({ env: { [BROKERS]: `main,${bad}` } }).errors).toEqual([
      expect.stringContaining(`${BROKERS} has the entry ${JSON.stringify(bad)}: expected host or host:port`),
    ])
  })

  test.each([",", "http://me:se,cret@worker", "worker?token=secret"])("%j is refused with no secret shown", (text) => {
    const { errors } = configure({ env: { [BROKERS]: text } })
    expect(errors).toHaveLength(1)
    expect(/cret|me:se/.test(errors[0])).toBe(false)
  })

  test("replaces the broker's URI, even one that is not valid, with a warning", () => {
    expect(
      configure({ entries: [entry()], env: { [BROKERS]: "worker", N8N_RUNNERS_TASK_BROKER_URI: "ftp://x" } }),
    ).toMatchObject({
      errors: [],
      warnings: [expect.stringMatching(/TASK_BROKER_URI has no effect.*BROKERS/)],
    })
  })
})

describe("listed names", () => {
  it.effect("each address is one broker, IPv6 only where there is no IPv4, and a new one is served in 5 s", () =>
    Effect.gen(function* () {
      const world = yield* fleet(1, {
        env: { [BROKERS]: "worker,six:1,10.0.0.1" },
        prepare: ({ resolver }) => resolver.names.set("six", ["fd00::1"]),
      })
      yield* list(world, [...hosts(2), "10.0.0.2", "fd00::2"])
      expect(served(world).sort()).toEqual([A, B, "[fd00::1]:1"])
      expect(served(world).map((label) => world.brokerAt(label).connections.size)).toEqual([1, 1, 1])
      expect(world.seen("BrokerFound")).toHaveLength(3)
      expect(warningsOf(world)).toEqual([])
    }),
  )

  it.effect.each(["fail", "hang"])(
    "a look-up that does %s leaves a connected broker served, and holds up no other name",
    (trouble) =>
      Effect.gen(function* () {
        const world = yield* fleet(1, {
          env: { [BROKERS]: "worker,main" },
          prepare: ({ resolver }) => resolver.names.set("main", []),
        })
        yield* list(world, trouble)
        world.resolver.names.set("main", ["10.0.0.2"])
        yield* pass(55_000)
        expect(world.brokerAt(A).offer()?.offer).toBe("javascript")
        expect(world.brokerAt(B).offer()?.offer).toBe("javascript")
        expect(warningsOf(world)).toEqual([])
        yield* pass(200_000)
        expect(served(world)).toEqual([A, B])
        expect(warningsOf(world)).toEqual(
          Array(4).fill(expect.stringMatching(/name worker can't be looked up.*connected stay served/)),
        )
        yield* world.signal("SIGINT")
        expect(world.exitCode()).toBe(0)
      }),
  )

  it.effect("with no broker it is not ready, names the name, and stops at once", () =>
    Effect.gen(function* () {
      const world = yield* fleet(0)
      expect(world.readiness()).toMatchObject({
        status: "not ready",
        runners: { javascript: { ready: false } },
        brokers: {},
      })
      expect(linesOf(world).at(-1)).toMatch(/^info: The name worker gives no address/)
      yield* world.signal("SIGTERM")
      expect(world.exitCode()).toBe(0)
    }),
  )

  it.effect("past 128 brokers, a new one gets a warning, and service once there is room", () =>
    Effect.gen(function* () {
      const world = yield* fleet(1, {
        env: { [BROKERS]: ["worker", ...hosts(128).slice(1)].join() },
        prepare: ({ processes }) => Object.assign(processes, { limitMiB: 64_000 }),
      })
      expect(served(world).length).toBeLessThan(128)
      yield* list(world, ["10.0.0.1", "10.0.0.129"])
      expect(callsTo(world.brokerAt("10.0.0.129:5679"))).toBe(0)
      expect(warningsOf(world)).toEqual([expect.stringMatching(/at most 128.*10.0.0.129/)])
      world.brokerAt(A).goDown()
      yield* list(world, ["10.0.0.129"])
      expect(served(world)).toHaveLength(128)
      expect(world.brokerAt("10.0.0.129:5679").connections.size).toBe(1)
    }),
  )

  it.effect("one broker's name is warned of each time that it comes to give several addresses of one family", () =>
    Effect.gen(function* () {
      const world = yield* simulate({
        env: { N8N_RUNNERS_TASK_BROKER_URI: "http://worker:5679" },
        prepare: ({ resolver }) => resolver.names.set("worker", ["10.0.0.1", "fd00::1"]),
      })
      expect(warningsOf(world)).toEqual([])
      expect(world.readiness().brokers).toBeUndefined()
      expect(world.metrics().includes("_brokers ")).toBe(false)
      for (const answer of [hosts(2), "fail", hosts(3), hosts(1), hosts(2)]) yield* list(world, answer)
      expect(warningsOf(world)).toEqual(Array(2).fill(expect.stringContaining(`${BROKERS}=worker:5679`)))
    }),
  )

  it.effect("localhost is not looked up to see whether it gives several addresses", () =>
    Effect.map(simulate({ env: { N8N_RUNNERS_TASK_BROKER_URI: "http://localhost:5679" } }), ({ resolver, broker }) => {
      expect(resolver.asked).toEqual([])
      expect(broker.connections.size).toBe(1)
    }),
  )
})

describe("a broker that is unlisted", () => {
  it.effect("is served while the connection stands; then its runner is ended, and nothing is sent to it", () =>
    Effect.gen(function* () {
      const world = yield* fleet(2)
      const leaving = world.brokerAt(B)
      yield* list(world, hosts(1))
      leaving.submit()
      yield* pass(20_000)
      const [runner] = world.runnersAt(B)
      const calls = callsTo(leaving)
      runner.connected = false
      ;[...leaving.connections][0].break("closed")
      yield* pass(2000)
      expect(runner.signals).toEqual(["SIGTERM"])
      expect(world.readiness().status).toBe("ready")
      runner.end(0)
      yield* pass(120_000)
      expect(callsTo(leaving)).toEqual(calls)
      expect(served(world)).toEqual([A])
      expect(warningsOf(world)).toEqual([])
      expect(world.seen("BrokerForgotten")).toMatchObject([{ broker: B }])
      yield* list(world, hosts(2))
      expect(leaving.offer()?.offer).toBe("javascript")
    }),
  )

  it.effect("keeps a runner that is still connected to it, and is served again if it is listed again", () =>
    Effect.gen(function* () {
      const world = yield* fleet(1, { types: ["javascript", "python"] })
      world.brokerAt(A).submit()
      yield* list(world, [])
      const [runner] = world.runnersAt(A)
      runner.connected = true
      for (const connection of world.brokerAt(A).connections) connection.break("closed")
      yield* pass(30_000)
      expect(runner.signals).toEqual([])
      expect(world.brokerAt(A).connections.size).toBe(0)
      yield* Effect.zipRight(list(world, hosts(1)), pass(250))
      expect(world.brokerAt(A).connections.size).toBe(2)
      expect(world.seen("BrokerForgotten")).toEqual([])
    }),
  )

  it.effect("takes no type back, even while another's connection stands", () =>
    Effect.gen(function* () {
      const world = yield* fleet(1, { types: ["javascript", "python"] })
      yield* list(world, [])
      world.brokerAt(A).offer("python").break("closed")
      const calls = callsTo(world.brokerAt(A))
      yield* pass(61_000)
      expect(callsTo(world.brokerAt(A))).toEqual(calls)
      expect(warningsOf(world)).toEqual([expect.stringMatching(/no name gives its address/)])
      world.brokerAt(A).submit()
      yield* pass()
      expect(world.runnersAt(A)).toHaveLength(1)
    }),
  )
})

describe("one broker's trouble", () => {
  it.effect("is INFO for a minute, spoils readiness only after it, and touches no other's runner", () =>
    Effect.gen(function* () {
      const world = yield* fleet(2, { warm: ["javascript"] })
      world.brokerAt(B).goDown()
      yield* pass(59_000)
      expect(world.readiness()).toMatchObject({ status: "ready", brokers: { [B]: { javascript: { ready: false } } } })
      expect(warningsOf(world)).toEqual([])
      yield* pass(2000)
      expect(world.readiness().runners.javascript).toMatchObject({ ready: false, state: "waiting" })
      expect(warningsOf(world)).toMatchObject([expect.stringContaining(`Task broker at http://${B}`)])
      expect(world.runnersAt(A).map(({ signals }) => signals)).toEqual([[]])
      expect(world.metrics()).toMatch(/state="waiting"} 1$.*state="running"} 1$.*^n8n_launcher_brokers 1$/ms)
    }),
  )

  it.effect("leaves the launcher not ready at once if no other is served", () =>
    Effect.gen(function* () {
      const world = yield* fleet(1)
      world.brokerAt(A).goDown()
      yield* pass(1)
      expect(world.readiness().status).toBe("not ready")
    }),
  )

  it.effect("with the token is a warning at once, and fatal only when every broker refuses it", () =>
    Effect.gen(function* () {
      const refuse = (broker) => broker.faults.auth.push(...Array(1000).fill("wrong-token"))
      const world = yield* fleet(2, { prepare: ({ brokerAt }) => refuse(brokerAt(B)) })
      expect(world.readiness().status).toBe("not ready")
      expect(warningsOf(world)).toHaveLength(1)
      yield* pass(200_000)
      expect(world.exitCode()).toBeUndefined()
      refuse(world.brokerAt(A))
      world.brokerAt(A).offer().break("closed")
      yield* pass(66_000)
      expect(world.exitCode()).toBe(1)
    }),
  )

  it.effect("with its runners backs off that broker alone", () =>
    Effect.gen(function* () {
      const world = yield* fleet(2)
      world.processes.onStart = (fake) => fake.runner.broker.label === B && fake.end(1)
      world.brokerAt(B).submit()
      yield* pass(5000)
      world.brokerAt(A).submit()
      yield* pass()
      expect(world.runnersAt(A)).toHaveLength(1)
      expect(world.seen("CrashLoop")).toMatchObject([{ broker: B }])
      expect(world.readiness().runners.javascript.ready).toBe(false)
    }),
  )
})

describe("the runners of listed brokers", () => {
  it.effect("get their own broker's address, in NO_PROXY too, and free ports", () =>
    Effect.gen(function* () {
      const world = yield* fleet(2, {
        types: ["python"],
        warm: ["python"],
        keys: { "env-overrides": { HTTPS_PROXY: "http://proxy" } },
      })
      for (const [label, host] of Object.entries({ [A]: "10.0.0.1", [B]: "10.0.0.2" })) {
        expect(Object.fromEntries(world.runnersAt(label)[0].runner.env), label).toMatchObject({
          N8N_RUNNERS_TASK_BROKER_URI: { value: `http://${label}` },
          NO_PROXY: { value: host },
          N8N_RUNNERS_HEALTH_CHECK_SERVER_PORT: { value: expect.stringMatching(/^4000\d$/) },
        })
      }
    }),
  )

  it.effect.each([
    [1, 2],
    [3, 3],
  ])("on %j cores boot in turns of 10 s at most, and ask for a grant only then", ([cores, atOnce]) =>
    Effect.gen(function* () {
      const world = yield* fleet(8, {
        prepare: ({ processes }) => Object.assign(processes, { cores, habits: { up: false } }),
      })
      const brokers = served(world).map(world.brokerAt)
      const progress = () => ({
        launches: world.processes.all.length,
        grants: brokers.flatMap(({ calls }) => calls.auth).length - 8,
      })
      for (const broker of brokers) broker.submit()
      yield* pass(1000)
      expect(progress()).toEqual({ launches: atOnce, grants: atOnce })
      world.processes.all[0].up = true
      yield* pass(8999)
      expect(progress()).toEqual({ launches: atOnce + 1, grants: atOnce + 1 })
      expect(warningsOf(world).at(-1)).toMatch(/waiting for its turn to boot/)
      yield* pass(1)
      expect(progress()).toEqual({ launches: 2 * atOnce, grants: 2 * atOnce })
    }),
  )

  it.effect("boot in the order in which their tasks came, be they first or added", () =>
    Effect.gen(function* () {
      const world = yield* fleet(4)
      world.brokerAt(A).submit()
      yield* pass(11_000)
      world.processes.habits.up = false
      world.runnersAt(A)[0].busy = true
      for (const label of [B, C, A]) world.brokerAt(label).submit()
      yield* pass(2000)
      world.brokerAt("10.0.0.4:5679").submit()
      yield* pass()
      for (const label of [B, C]) {
        world.runnersAt(label)[0].up = true
        yield* pass(100)
      }
      expect(world.seen("Launched").slice(3)).toMatchObject([{ broker: A, isAdded: true }, { broker: "10.0.0.4:5679" }])
    }),
  )

  it.effect("are not held up by brokers that give no grant", () =>
    Effect.gen(function* () {
      const world = yield* fleet(3)
      for (const label of [A, B]) world.brokerAt(label).faults.auth.push(...Array(100).fill("server-error"))
      for (const label of [A, B, C]) world.brokerAt(label).submit()
      yield* pass()
      expect(world.seen("Launched")).toMatchObject([{ broker: C }])
    }),
  )

  it.effect("start whatever is free, with one warning once the limit can't hold one for each broker", () =>
    Effect.gen(function* () {
      const world = yield* fleet(2, {
        warm: ["javascript"],
        prepare: ({ processes }) => Object.assign(processes, { limitMiB: 512, freeMiB: 10 }),
      })
      expect(warningsOf(world)).toEqual([])
      for (const count of [3, 4]) yield* list(world, hosts(count))
      expect(world.processes.living()).toHaveLength(4)
      expect(warningsOf(world)).toEqual([expect.stringMatching(/limit of 512 MiB.*above 600 MiB/)])
    }),
  )
})

it.effect("on a signal no broker is added, and the launcher exits when the last one is done", () =>
  Effect.gen(function* () {
    const world = yield* fleet(2)
    yield* world.signal("SIGTERM")
    world.brokerAt(A).drain()
    yield* list(world, hosts(3))
    world.brokerAt(B).submit()
    yield* pass(1000)
    expect(world.exitCode()).toBeUndefined()
    expect(callsTo(world.brokerAt(C))).toBe(0)
    expect(world.runnersAt(B)).toHaveLength(1)
    world.brokerAt(B).drain()
    world.runnersAt(B)[0].end(0)
    yield* pass(1000)
    expect(world.exitCode()).toBe(0)
  }),
)
