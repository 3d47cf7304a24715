import * as Effect from "effect/Effect"
import * as Exit from "effect/Exit"
import type * as Scope from "effect/Scope"
import type { Resolver } from "../../broker/Resolver.js"
import { Config } from "../../config/Config.js"
import { type Broker, MAX_BROKERS } from "../../domain/broker/addresses.js"
import { type Events, emit } from "../../domain/Events.js"
import { Shutdown } from "../../domain/Shutdown.js"
import { STAGES } from "../../domain/stopStages.js"
import { BOOTING_RUNNER_MIB } from "../../domain/type/decide.js"
import { RunnerProcess } from "../../runner/RunnerProcess.js"
import { stopOnFatal } from "../stopOnFatal.js"
import type { Services } from "../type/cycle.js"
import { makeBrokerStore } from "./BrokerStore.js"
import { makeSources, type Source } from "./brokerSources.js"
import { type Fleet, type FleetState, makeFleet } from "./Fleet.js"
import { serveBroker } from "./serveBroker.js"

const PYTHON_RUNNER_MIB = 50
/** A hundred brokers that connect at once all finish late, and on a slow CPU their requests time out together. */
const ADDED_AT_ONCE = 10
const BETWEEN_ADDITIONS_MS = 100

/** The supervisor makes a pass this often even with no news, so that too many brokers are warned of again. */
const RECONCILE_EVERY_MS = 60_000

type Needs = Services | Resolver | Scope.Scope
type Sources = ReadonlyArray<Source>

/** The brokers that the sources give now, by their URI. */
const listedBy = (sources: Sources): ReadonlyMap<string, Broker> =>
  new Map(sources.flatMap(({ brokers }) => brokers()).map((broker) => [broker.uri, broker]))

/** Asks the names that give a broker whether they still do. */
const isStillListed = (sources: Sources, { uri }: Broker): Effect.Effect<boolean> =>
  Effect.gen(function* () {
    const givingIt = sources.filter((source) => listedBy([source]).has(uri))
    for (const source of givingIt) yield* source.refresh
    return listedBy(sources).has(uri)
  })

/** Has each broker's state say whether the broker is listed, and how far stopping has come. */
const updateBrokers = (fleet: Fleet, sources: Sources): Effect.Effect<void> =>
  Effect.gen(function* () {
    const { served, stage } = yield* fleet.get
    const listed = listedBy(sources)
    for (const [uri, store] of served) yield* store.dispatch({ _tag: "Supervised", isListed: listed.has(uri), stage })
  })

/** Work that dies, or gives false, has not gone in order. `afterwards` runs however the work ends. */
const forkWatched = (
  fleet: Fleet,
  work: Effect.Effect<unknown, never, Needs>,
  afterwards: Effect.Effect<void> = fleet.wake,
): Effect.Effect<unknown, never, Needs> =>
  Effect.forkScoped(
    Effect.onExit(stopOnFatal(work), (exit) =>
      Exit.isSuccess(exit) && exit.value !== false ? afterwards : Effect.zipRight(fleet.noteFailure, afterwards),
    ),
  )

const addBroker = (fleet: Fleet, sources: Sources, broker: Broker): Effect.Effect<void, never, Needs> =>
  Effect.gen(function* () {
    const store = yield* makeBrokerStore(broker, isStillListed(sources, broker))
    yield* fleet.add(store)
    yield* forkWatched(fleet, serveBroker(store), fleet.remove(broker.uri))
  })

/** Emits an event if the memory limit could not hold a runner for each of so many brokers. */
const checkMemory = (brokers: number): Effect.Effect<void, never, Config | RunnerProcess | Events> =>
  Effect.gen(function* () {
    const { runners } = yield* Config
    const processes = yield* RunnerProcess
    const { limitMiB } = yield* processes.memory
    const eachMiB = runners.every(({ type }) => type === "python") ? PYTHON_RUNNER_MIB : BOOTING_RUNNER_MIB
    if (brokers * eachMiB > limitMiB) yield* emit({ _tag: "TooLittleMemory", brokers, eachMiB, limitMiB })
  })

/** Starts a fiber for some of the listed brokers that have none, and gives whether more are left for the next pass. */
const addNewBrokers = (
  fleet: Fleet,
  sources: Sources,
  { served, stage }: FleetState,
): Effect.Effect<boolean, never, Needs> =>
  Effect.gen(function* () {
    if (stage !== "serving") return false
    const fresh = [...listedBy(sources).values()].filter(({ uri }) => !served.has(uri))
    const room = MAX_BROKERS - served.size
    const admitted = fresh.slice(0, room)
    const unserved = fresh.slice(room).flatMap(({ label }) => label ?? [])
    for (const broker of admitted.slice(0, ADDED_AT_ONCE)) yield* addBroker(fleet, sources, broker)
    if (unserved.length > 0) yield* emit({ _tag: "TooManyBrokers", unserved })
    if (admitted[0]?.label !== undefined) yield* checkMemory(served.size + admitted.length)
    return admitted.length > ADDED_AT_ONCE
  })

/** Waits until there may be more to do. Between two batches of new brokers, only a stop cuts the pause short. */
const awaitNextPass = (fleet: Fleet, seen: FleetState, hasMoreToAdd: boolean): Effect.Effect<unknown> => {
  const stageChanged = fleet.until(({ stage }) => stage !== seen.stage)
  const anythingChanged = fleet.until((state) => state !== seen)
  return hasMoreToAdd
    ? Effect.timeoutOption(stageChanged, BETWEEN_ADDITIONS_MS)
    : Effect.timeoutOption(anythingChanged, RECONCILE_EVERY_MS)
}

const followStages = (fleet: Fleet): Effect.Effect<void, never, Shutdown> =>
  Effect.gen(function* () {
    const shutdown = yield* Shutdown
    for (const wanted of STAGES) {
      const { stage } = yield* shutdown.reached(wanted)
      yield* fleet.setStage(stage)
    }
  })

/**
 * The one owner of the brokers' fibers. It keeps one for each broker that is listed, or was and is not yet forgotten.
 * Once the launcher stops, it adds none, waits for the last, and gives whether all went in order.
 */
export const superviseBrokers: Effect.Effect<boolean, never, Needs> = Effect.gen(function* () {
  const fleet = yield* makeFleet
  // A broker learns that it is unlisted before its fibers can send anything more.
  const onNewAnswer = Effect.suspend(() => Effect.zipRight(updateBrokers(fleet, sources), fleet.wake))
  const sources: Sources = yield* makeSources(onNewAnswer)
  for (const { follow } of sources) yield* forkWatched(fleet, follow)
  yield* forkWatched(fleet, followStages(fleet))
  while (true) {
    const seen = yield* fleet.get
    if (seen.stage !== "serving" && seen.served.size === 0) return seen.isInOrder
    yield* updateBrokers(fleet, sources)
    const hasMoreToAdd = yield* addNewBrokers(fleet, sources, seen)
    yield* awaitNextPass(fleet, seen, hasMoreToAdd)
  }
})
