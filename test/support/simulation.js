// The main program on the shared fakes. Time is the TestClock's, and the handshake and the configuration are real.
import { readFileSync } from "node:fs"
import { join } from "node:path"
import { Effect, Layer, Scope, TestClock } from "effect"
import { ROOT } from "../../scripts/lib/project.mjs"
import { app } from "../../src/app.js"
import { BrokerClient } from "../../src/broker/BrokerClient.js"
import { Handshake } from "../../src/broker/Handshake.js"
import { Events } from "../../src/domain/Events.js"
import { Shutdown } from "../../src/domain/Shutdown.js"
import { makeWording } from "../../src/observe/logEvents.js"
import { FakeBroker, FakeHealthServer, FakeLog, FakeProcesses, FakeResolver, fakeConfig } from "./fakes/index.js"
import { entry, STOCK_SCRIPT, stockPackage } from "./host.js"

/** Types are gone at run time, so these come from their source. A test of an event that is not there would always pass. */
const EVENT_TAGS = readFileSync(join(ROOT, "src/domain/Events.ts"), "utf8")
  .match(/(?<=readonly _tag: )[^;}\n]+/g)
  .flatMap((union) => union.match(/\w+/g))

/** Lets every fiber run until it waits, `ms` later. */
export const pass = (ms = 0) => Effect.all([TestClock.adjust(0), TestClock.adjust(ms), TestClock.adjust(0)])

/**
 * Forks the main program. `keys` are for every entry of the config file, and `prepare` sets the scene first.
 * With `preload`, the JavaScript runner is n8n's own.
 */
export const simulate = ({ types = ["javascript"], warm = [], env, keys, preload, prepare } = {}) =>
  Effect.gen(function* () {
    const processes = new FakeProcesses()
    const events = []
    const shutdown = yield* Effect.provide(Shutdown, Shutdown.layer)
    const server = new FakeHealthServer()
    const channel = yield* Effect.provide(Events, Events.layer)
    const clock = yield* Effect.clock
    const lines = []
    const linesFor = makeWording({ address: "broker", uri: "given" })
    const record = (event) => {
      const at = clock.unsafeCurrentTimeMillis()
      const { broker, runnerType } = event
      events.push(event)
      for (const [level, text] of linesFor(event, at)) lines.push({ at, broker, runnerType, level, text, event })
      world.onEvent?.(event)
    }
    yield* Scope.extend(
      channel.subscribe((event) => Effect.sync(() => record(event))),
      yield* Scope.make(),
    )
    const resolver = new FakeResolver()
    const brokers = new Map()
    const runnersAt = (label, type) => processes.living(type).filter(({ runner }) => runner.broker.label === label)
    /** The broker at a listed `address:port`. With no label, it is the one broker of the settings. */
    const brokerAt = (label) => {
      const hasRoom = (type) => runnersAt(label, type).some(({ up, busy }) => up && !busy)
      const onDown = () => {
        for (const runner of runnersAt(label)) runner.connected = false
      }
      if (!brokers.has(label)) brokers.set(label, Object.assign(new FakeBroker(), { hasRoom, onDown }))
      return brokers.get(label)
    }
    const broker = brokerAt(undefined)
    const at = (uri) => world.routesAt(env?.N8N_RUNNERS_LAUNCHER_BROKERS ? uri.replace("http://", "") : undefined)
    const world = {
      broker,
      brokerAt,
      routesAt: (label) => brokerAt(label).routes,
      runnersAt,
      resolver,
      processes,
      events,
      /** What the log has said. */
      lines,
      readiness: () => JSON.parse(server.get("/readyz").body),
      metrics: () => server.get("/metrics").body,
      signal: (name) => Effect.zipRight(shutdown.request(name), pass()),
      /** Undefined while the program runs. */
      exitCode: () => world.fiber.unsafePoll()?.value,
      seen: (tag) => {
        if (!EVENT_TAGS.includes(tag)) throw new Error(`No event has the tag ${tag}`)
        return events.filter(({ _tag }) => _tag === tag)
      },
      /** Gives a task to the standing offer, and returns the runner that it starts. */
      launch: (type = "javascript") =>
        Effect.sync(() => broker.accept(type)).pipe(
          Effect.zipRight(pass()),
          Effect.map(() => processes.living(type)[0]),
        ),
    }
    prepare?.(world)
    const config = fakeConfig({
      types,
      entries: types.map((type, n) =>
        entry({
          "runner-type": type,
          "health-check-server-port": 6000 + n,
          ...(preload && type === "javascript" && { args: [STOCK_SCRIPT] }),
          ...keys,
        }),
      ),
      files: stockPackage(),
      env: { N8N_RUNNERS_LAUNCHER_KEEP_WARM: warm.join(), ...env },
    })
    const layers = Layer.mergeAll(
      config,
      Layer.succeed(Events, channel),
      server.layer,
      new FakeLog().layer,
      Layer.succeed(Shutdown, shutdown),
      Layer.provideMerge(Handshake.layer, Layer.succeed(BrokerClient, { at })),
      resolver.layer,
      processes.layer,
    )
    world.fiber = yield* Effect.fork(Effect.provide(app, layers))
    yield* pass()
    return world
  })

/** A `prepare` that gives every new runner those fields. */
export const habits =
  (given) =>
  ({ processes }) =>
    Object.assign(processes.habits, given)

/** A world whose runner has been up for 10 s, and is blocked now, with a task waiting. New runners are blocked too. */
export const blocked = (options) =>
  Effect.gen(function* () {
    const world = yield* simulate(options)
    const first = yield* world.launch(options?.types?.[0])
    yield* pass(10_001)
    first.busy = true
    world.processes.habits.busy = true
    world.broker.submit(first.type)
    return { ...world, first }
  })

const sentOn = ({ broker }) => [...broker.connections][0].sent
export const shortOffers = (world) => sentOn(world).filter(({ validFor }) => validFor > 0)
export const deferrals = (world) => sentOn(world).filter(({ type }) => type === "runner:taskdeferred").length

export const linesOf = ({ lines }) => lines.map(({ level, text }) => `${level}: ${text}`)

export const warningsOf = (world) => linesOf(world).filter((line) => line.startsWith("warn"))
