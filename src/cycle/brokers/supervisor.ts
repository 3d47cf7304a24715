import * as Effect from "effect/Effect"
import * as Exit from "effect/Exit"
import * as Queue from "effect/Queue"
import type * as Scope from "effect/Scope"
import type { Resolver } from "../../broker/Resolver.js"
import { Config } from "../../config/Config.js"
import { type Broker, MAX_BROKERS } from "../../domain/brokers.js"
import { BOOTING_RUNNER_MIB } from "../../domain/decide.js"
import { type Events, emit } from "../../domain/Events.js"
import { Shutdown } from "../../domain/Shutdown.js"
import { makeWatched, type Watched } from "../../lib/watched.js"
import { RunnerProcess } from "../../runner/RunnerProcess.js"
import { stopOnFatal } from "../fatal.js"
import type { Services } from "../type/cycle.js"
import { makeListing } from "./names.js"
import { serveBroker } from "./serveBroker.js"

const PYTHON_RUNNER_MIB = 50
/** A hundred brokers that connect at once all finish late, and on a slow CPU their requests time out together. */
const ADDED_AT_ONCE = 10
const BETWEEN_ADDITIONS_MS = 100

type Step = Effect.Effect<unknown, never, Services | Resolver | Scope.Scope>

/** Tells if the memory limit could not hold a runner for each of so many brokers, and gives whether it could. */
const checkMemory = (brokers: number): Effect.Effect<boolean, never, Config | RunnerProcess | Events> =>
  Effect.gen(function* () {
    const { limitMiB } = yield* (yield* RunnerProcess).memory
    const eachMiB = (yield* Config).runners.every(({ type }) => type === "python")
      ? PYTHON_RUNNER_MIB
      : BOOTING_RUNNER_MIB
    if (brokers * eachMiB > limitMiB) yield* emit({ _tag: "TooLittleMemory", brokers, eachMiB, limitMiB })
    return brokers * eachMiB <= limitMiB
  })

/**
 * Keeps one fiber for each broker that is listed, or was and has not gone yet. Once the launcher stops, it adds none,
 * waits for the last, and gives whether all went in order.
 */
export const superviseBrokers: Effect.Effect<boolean, never, Services | Resolver | Scope.Scope> = Effect.gen(
  function* () {
    const { settings } = yield* Config
    const shutdown = yield* Shutdown
    const news = yield* Queue.dropping<void>(1)
    const nudge = Queue.offer(news, undefined)
    const listing = makeListing(settings, nudge)
    /** Whether each broker that has a fiber is listed, by its URI. */
    const served = new Map<string, Watched<boolean>>()
    let [isInOrder, hasMemory] = [true, true]

    /** Work that dies, or gives false, has not gone in order. */
    const fork = (work: Effect.Effect<unknown, never, Services | Resolver>, onEnd?: () => void): Step =>
      Effect.forkScoped(
        Effect.onExit(stopOnFatal(work), (exit) =>
          Effect.suspend(() => {
            isInOrder &&= Exit.isSuccess(exit) && exit.value !== false
            onEnd?.()
            return nudge
          }),
        ),
      )

    const add = (broker: Broker): Step =>
      Effect.flatMap(makeWatched(true), (isListed) => {
        served.set(broker.uri, isListed)
        return fork(serveBroker(broker, isListed), () => served.delete(broker.uri))
      })

    const reconcile = (mayAdd: boolean): Step =>
      Effect.gen(function* () {
        const listed = yield* listing.current
        for (const [uri, isListed] of [...served])
          yield* isListed.update(() => listed.some((broker) => broker.uri === uri))
        const fresh = listed.filter(({ uri }) => mayAdd && !served.has(uri))
        const unserved = fresh.splice(MAX_BROKERS - served.size).map(({ label }) => label ?? "")
        const total = served.size + fresh.length
        yield* Effect.forEach(fresh.slice(0, ADDED_AT_ONCE), add)
        if (unserved.length > 0) yield* emit({ _tag: "TooManyBrokers", unserved })
        if (fresh.length > 0 && settings.brokers.length > 0 && hasMemory) hasMemory = yield* checkMemory(total)
        if (fresh.length > ADDED_AT_ONCE) yield* Effect.delay(nudge, BETWEEN_ADDITIONS_MS)
      })

    yield* reconcile(true)
    yield* Effect.forEach([...listing.followers, shutdown.reached("draining")], (work) => fork(work))
    while (true) {
      yield* Queue.take(news)
      const isServing = (yield* shutdown.stage) === "serving"
      if (!isServing && served.size === 0) return isInOrder
      yield* reconcile(isServing)
    }
  },
)
