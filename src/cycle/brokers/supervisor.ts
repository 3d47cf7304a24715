import * as Effect from "effect/Effect"
import * as Exit from "effect/Exit"
import type * as Scope from "effect/Scope"
import type { Resolver } from "../../broker/Resolver.js"
import { Config } from "../../config/Config.js"
import { type Broker, MAX_BROKERS } from "../../domain/brokers.js"
import { BOOTING_RUNNER_MIB } from "../../domain/decide.js"
import { type Events, emit } from "../../domain/Events.js"
import { Shutdown } from "../../domain/Shutdown.js"
import { STAGES, type Stage } from "../../domain/stopping.js"
import { makeWatched } from "../../lib/watched.js"
import { RunnerProcess } from "../../runner/RunnerProcess.js"
import { stopOnFatal } from "../fatal.js"
import type { Services } from "../type/cycle.js"
import { type BrokerStore, makeBrokerStore } from "./BrokerStore.js"
import { makeSources } from "./names.js"
import { serveBroker } from "./serveBroker.js"

const PYTHON_RUNNER_MIB = 50
/** A hundred brokers that connect at once all finish late, and on a slow CPU their requests time out together. */
const ADDED_AT_ONCE = 10
const BETWEEN_ADDITIONS_MS = 100

/** Even with no news, so that too many brokers are warned of again. */
const RECONCILE_EVERY_MS = 60_000

type Needs = Services | Resolver | Scope.Scope

/** The supervisor's state. Any new value, even an equal one, has it make another pass. */
interface Fleet {
  /** The brokers that have a fiber, by their URI. */
  readonly served: ReadonlyMap<string, BrokerStore>
  readonly stage: Stage
  readonly isInOrder: boolean
}

/** Tells if the memory limit could not hold a runner for each of so many brokers. */
const checkMemory = (brokers: number): Effect.Effect<void, never, Config | RunnerProcess | Events> =>
  Effect.gen(function* () {
    const { limitMiB } = yield* (yield* RunnerProcess).memory
    const eachMiB = (yield* Config).runners.every(({ type }) => type === "python")
      ? PYTHON_RUNNER_MIB
      : BOOTING_RUNNER_MIB
    if (brokers * eachMiB > limitMiB) yield* emit({ _tag: "TooLittleMemory", brokers, eachMiB, limitMiB })
  })

/**
 * The one owner of the brokers' fibers. It keeps one for each broker that is listed, or was and is not yet forgotten.
 * Once the launcher stops, it adds none, waits for the last, and gives whether all went in order.
 */
export const superviseBrokers: Effect.Effect<boolean, never, Needs> = Effect.gen(function* () {
  const shutdown = yield* Shutdown
  const fleet = yield* makeWatched<Fleet>({ served: new Map(), stage: "serving", isInOrder: true })
  const change = (fields: (before: Fleet) => Partial<Fleet>): Effect.Effect<Fleet> =>
    fleet.update((before) => ({ ...before, ...fields(before) }))
  /** Tells each broker how it stands, and gives the listed ones. */
  const tellAll: Effect.Effect<ReadonlyMap<string, Broker>> = Effect.gen(function* () {
    const { served, stage } = yield* fleet.get
    const listed = new Map(sources.flatMap(({ brokers }) => brokers()).map((broker) => [broker.uri, broker]))
    for (const [uri, store] of served) yield* store.tell({ _tag: "Supervised", isListed: listed.has(uri), stage })
    return listed
  })
  // A broker hears that it is unlisted before its fibers can send anything more.
  const sources = yield* makeSources(
    Effect.zipRight(
      tellAll,
      change(() => ({})),
    ),
  )

  /** Work that dies, or gives false, has not gone in order. */
  const fork = (work: Effect.Effect<unknown, never, Needs>, uri?: string): Effect.Effect<unknown, never, Needs> =>
    Effect.forkScoped(
      Effect.onExit(stopOnFatal(work), (exit) =>
        change(({ served, isInOrder }) => ({
          served: new Map([...served].filter(([other]) => other !== uri)),
          isInOrder: isInOrder && Exit.isSuccess(exit) && exit.value !== false,
        })),
      ),
    )

  const add = (broker: Broker): Effect.Effect<unknown, never, Needs> =>
    Effect.gen(function* () {
      const listing = Effect.sync(() =>
        sources.filter(({ brokers }) => brokers().some(({ uri }) => uri === broker.uri)),
      )
      const refresh = Effect.flatMap(listing, (all) => Effect.forEach(all, (source) => source.refresh))
      const store = yield* makeBrokerStore(
        broker,
        Effect.zipRight(
          refresh,
          Effect.map(listing, ({ length }) => length > 0),
        ),
      )
      yield* change(({ served }) => ({ served: new Map(served).set(broker.uri, store) }))
      yield* fork(serveBroker(store), broker.uri)
    })

  /** Brings the fibers in line with the names and the stage, and waits until there may be more to do. */
  const reconcile = (seen: Fleet): Effect.Effect<unknown, never, Needs> =>
    Effect.gen(function* () {
      const { served, stage } = seen
      const listed = yield* tellAll
      const fresh = [...listed.values()].filter(({ uri }) => stage === "serving" && !served.has(uri))
      const unserved = fresh.splice(MAX_BROKERS - served.size).flatMap(({ label }) => label ?? [])
      yield* Effect.forEach(fresh.slice(0, ADDED_AT_ONCE), add)
      if (unserved.length > 0) yield* emit({ _tag: "TooManyBrokers", unserved })
      if (fresh[0]?.label !== undefined) yield* checkMemory(served.size + fresh.length)
      const isBusy = fresh.length > ADDED_AT_ONCE
      const waitMs = isBusy ? BETWEEN_ADDITIONS_MS : RECONCILE_EVERY_MS
      yield* Effect.timeoutOption(
        fleet.until((later) => (isBusy ? later.stage !== stage : later !== seen)),
        waitMs,
      )
    })

  const followStages = Effect.forEach(STAGES, (wanted) =>
    Effect.flatMap(shutdown.reached(wanted), ({ stage }) => change(() => ({ stage }))),
  )
  yield* Effect.forEach([...sources.map(({ follow }) => follow), followStages], (work) => fork(work))
  while (true) {
    const seen = yield* fleet.get
    if (seen.stage !== "serving" && seen.served.size === 0) return seen.isInOrder
    yield* reconcile(seen)
  }
})
