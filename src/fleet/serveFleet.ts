// Serves a list of brokers, which come and go. Each is served as a single one would be, behind a Gate that they share.
import * as Effect from "effect/Effect"
import type * as Scope from "effect/Scope"
import { Config } from "../config/Config.js"
import type { Services } from "../cycle/cycle.js"
import { serveBroker } from "../cycle/program.js"
import { stopOnFatal } from "../cycle/stopping.js"
import { type BrokerStore, makeBrokerStore } from "../cycle/stores.js"
import { type Broker, type BrokerState, typesOf } from "../domain/BrokerState.js"
import { type Events, emit } from "../domain/Events.js"
import { type Policy, policyOf } from "../domain/policy.js"
import { Shutdown } from "../domain/Shutdown.js"
import { isConnected, livingRunners } from "../domain/TypeState.js"
import { firstOf } from "../lib/effects.js"
import { makeWatched } from "../lib/watched.js"
import { RunnerProcess } from "../runner/RunnerProcess.js"
import { makeBootQueue } from "./bootQueue.js"
import { type ListedBroker, MAX_BROKERS, makeSource, type Source } from "./names.js"
import type { Resolver } from "./Resolver.js"

const PYTHON_RUNNER_MIB = 50
/** A hundred brokers that connect at once all finish late, and on a slow CPU their requests time out together. */
const ADDED_AT_ONCE = 10
const BETWEEN_ADDITIONS_MS = 100
/** A pass is made this often even with no news, so that too many brokers are warned of again. */
const PASS_EVERY_MS = 60_000

type Sources = ReadonlyArray<Source>

/** The brokers that the sources give now, by their URI. */
const listedBy = (sources: Sources): ReadonlyMap<string, ListedBroker> =>
  new Map(sources.flatMap(({ brokers }) => brokers()).map((broker) => [broker.uri, broker]))

/** Asks the names that give a broker whether they still do. */
const isStillListed = (sources: Sources, { uri }: Broker): Effect.Effect<boolean> =>
  Effect.gen(function* () {
    const givingIt = sources.filter((source) => listedBy([source]).has(uri))
    for (const source of givingIt) yield* source.refresh
    return listedBy(sources).has(uri)
  })

/** Whether nothing ties the launcher to a broker any more, though it has not stopped serving it. */
const canBeForgotten = (broker: BrokerState): boolean =>
  !broker.isListed &&
  typesOf(broker).every((type) => !isConnected(type) && livingRunners(type).length === 0) &&
  typesOf(broker).some(({ hasStopped }) => !hasStopped)

const serveUntilForgotten = (store: BrokerStore): Effect.Effect<void, never, Services> =>
  Effect.gen(function* () {
    const { label } = store.broker
    yield* emit({ _tag: "BrokerFound", broker: label })
    const isForgotten = yield* firstOf({
      stopped: Effect.as(serveBroker(store), false),
      forgotten: Effect.as(store.until(canBeForgotten), true),
    })
    if (isForgotten) yield* emit({ _tag: "BrokerForgotten", broker: label })
  })

/** Emits an event if the memory limit could not hold a runner for each of so many brokers. */
const checkMemory = (brokers: number, policy: Policy): Effect.Effect<void, never, Config | RunnerProcess | Events> =>
  Effect.gen(function* () {
    const { runners } = yield* Config
    const processes = yield* RunnerProcess
    const { limitMiB } = yield* processes.memory
    const eachMiB = runners.every(({ type }) => type === "python") ? PYTHON_RUNNER_MIB : policy.bootingRunnerMiB
    if (brokers * eachMiB > limitMiB) yield* emit({ _tag: "TooLittleMemory", brokers, eachMiB, limitMiB })
  })

/**
 * Keeps one fiber for each broker that is listed, or was and is not yet forgotten. Once the launcher stops, it adds
 * none, and waits for the last.
 */
export const serveFleet: Effect.Effect<void, never, Services | Resolver | Scope.Scope> = Effect.gen(function* () {
  const { settings } = yield* Config
  const shutdown = yield* Shutdown
  const processes = yield* RunnerProcess
  const cores = yield* processes.cores
  const policy = policyOf(settings)
  const queue = yield* makeBootQueue(Math.max(2, cores), policy)
  /** The brokers that have a fiber, by their URI. */
  const served = yield* makeWatched<ReadonlyMap<string, BrokerStore>>(new Map())
  const news = yield* Effect.makeLatch()

  const tellListings = Effect.gen(function* () {
    const listed = listedBy(sources)
    const stores = yield* served.get
    for (const [uri, store] of stores) yield* store.dispatch({ _tag: "Listing", isListed: listed.has(uri) })
  })
  // A broker learns that it is unlisted before its fibers can send anything more.
  const onNewAnswer: Effect.Effect<void> = Effect.zipRight(tellListings, news.open)
  const sources: Sources = yield* Effect.forEach(settings.brokers, (entry) => makeSource(entry, onNewAnswer))
  for (const { follow } of sources) yield* Effect.forkScoped(stopOnFatal(follow))

  const add = (broker: Broker): Effect.Effect<void, never, Services | Scope.Scope> =>
    Effect.gen(function* () {
      const store = yield* makeBrokerStore(broker, { ...queue, isStillListed: isStillListed(sources, broker) })
      const remove = served.update((stores) => new Map([...stores].filter(([uri]) => uri !== broker.uri)))
      yield* served.update((stores) => new Map(stores).set(broker.uri, store))
      const serve = Effect.interruptible(stopOnFatal(serveUntilForgotten(store)))
      yield* Effect.forkScoped(Effect.ensuring(serve, Effect.zipRight(remove, news.open)))
    }).pipe(Effect.uninterruptible)

  /** Starts a fiber for some of the listed brokers that have none, and waits until there may be more to do. */
  const pass = Effect.gen(function* () {
    yield* news.close
    yield* tellListings
    const stores = yield* served.get
    const fresh = [...listedBy(sources).values()].filter(({ uri }) => !stores.has(uri))
    const admitted = fresh.slice(0, MAX_BROKERS - stores.size)
    const unserved = fresh.slice(admitted.length).map(({ label }) => label)
    for (const broker of admitted.slice(0, ADDED_AT_ONCE)) yield* add(broker)
    if (unserved.length > 0) yield* emit({ _tag: "TooManyBrokers", unserved })
    if (admitted.length > 0) yield* checkMemory(stores.size + admitted.length, policy)
    if (admitted.length > ADDED_AT_ONCE) yield* Effect.sleep(BETWEEN_ADDITIONS_MS)
    else yield* Effect.timeoutOption(news.await, PASS_EVERY_MS)
  })

  yield* firstOf({ passes: Effect.forever(pass), stop: shutdown.reached("draining") })
  yield* served.until(({ size }) => size === 0)
})
