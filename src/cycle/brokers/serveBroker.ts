import * as Cause from "effect/Cause"
import * as Effect from "effect/Effect"
import * as Exit from "effect/Exit"
import * as Fiber from "effect/Fiber"
import { Config } from "../../config/Config.js"
import { canBeForgotten, typesOf } from "../../domain/broker/reachability.js"
import { emit } from "../../domain/Events.js"
import { StateRegistry } from "../../domain/StateRegistry.js"
import { stopOnFatal } from "../stopOnFatal.js"
import type { Services } from "../type/cycle.js"
import { serveType } from "../type/serveType.js"
import { makeTypeStore } from "../type/TypeStore.js"
import type { BrokerStore } from "./BrokerStore.js"
import { pollWhenWanted } from "./pollBroker.js"

/**
 * The life of one broker's fiber. It serves each runner type there, in a fiber of its own, until all have stopped or the
 * broker can be forgotten. It gives whether that went in order.
 */
export const serveBroker = (store: BrokerStore): Effect.Effect<boolean, never, Services> =>
  Effect.gen(function* () {
    const { label } = store.broker
    const { runners } = yield* Config
    const registry = yield* StateRegistry
    yield* registry.show(store.unsafeGet)
    if (label !== undefined) yield* emit({ _tag: "BrokerFound", broker: label })
    const poll = yield* Effect.fork(stopOnFatal(pollWhenWanted(store)))
    const types = yield* Effect.forEach(runners, (runner) =>
      Effect.forkScoped(Effect.flatMap(makeTypeStore(store, runner), serveType)),
    )
    const last = yield* store.until(
      (state) => canBeForgotten(state) || typesOf(state).every(({ hasStopped }) => hasStopped),
    )
    const isForgotten = typesOf(last).some(({ hasStopped }) => !hasStopped)
    const typeExits = yield* Effect.forEach(types, isForgotten ? Fiber.interrupt : Fiber.await)
    const pollExit = yield* Fiber.interrupt(poll)
    if (isForgotten) yield* emit({ _tag: "BrokerForgotten", broker: label })
    const hasFailed = [...typeExits, pollExit].some(
      (exit) => Exit.isFailure(exit) && !Cause.isInterruptedOnly(exit.cause),
    )
    return !hasFailed && !typesOf(last).some(({ hadToKill }) => hadToKill)
  }).pipe(Effect.scoped)
