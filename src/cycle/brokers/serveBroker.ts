import * as Effect from "effect/Effect"
import * as Exit from "effect/Exit"
import * as Fiber from "effect/Fiber"
import { Config } from "../../config/Config.js"
import { atBroker } from "../../config/runners/runner.js"
import { type Broker, hasLetGo } from "../../domain/brokers.js"
import { emit } from "../../domain/Events.js"
import { firstOf } from "../../lib/firstOf.js"
import type { Watched } from "../../lib/watched.js"
import type { Services } from "../type/cycle.js"
import { serveType } from "../type/serveType.js"
import { makeTypeStore, type TypeStore } from "../type/TypeStore.js"

/** Waits for a moment at which no type has a tie to the broker. */
const allLetGo = (stores: ReadonlyArray<TypeStore>): Effect.Effect<unknown> =>
  Effect.forEach(stores, (store) => store.until(hasLetGo)).pipe(
    Effect.zipRight(Effect.forEach(stores, (store) => store.get)),
    Effect.repeat({ until: (states) => states.every(hasLetGo) }),
  )

/**
 * Serves each runner type at one broker, in a fiber of its own, until all have stopped or the broker is forgotten. It
 * gives whether that went in order.
 */
export const serveBroker = (broker: Broker, listed: Watched<boolean>): Effect.Effect<boolean, never, Services> =>
  Effect.gen(function* () {
    const { runners } = yield* Config
    if (broker.label !== undefined) yield* emit({ _tag: "BrokerFound", broker: broker.label })
    const stores = yield* Effect.forEach(runners, (runner) => makeTypeStore(atBroker(runner, broker)))
    const fibers = yield* Effect.forEach(stores, (store) => Effect.forkScoped(serveType(store)))

    const passOnListing = Effect.forEach([false, true], (isListed) =>
      Effect.zipRight(
        listed.until((value) => value === isListed),
        Effect.forEach(stores, (store) => store.tell({ _tag: "Listed", isListed })),
      ),
    ).pipe(Effect.forever)
    const outcomes = yield* firstOf({
      stopped: Effect.forEach(fibers, Fiber.await),
      gone: Effect.as(allLetGo(stores), undefined),
      passOnListing,
    })
    if (outcomes === undefined)
      yield* Effect.zipRight(Fiber.interruptAll(fibers), emit({ _tag: "BrokerForgotten", broker: broker.label }))
    const states = yield* Effect.forEach(stores, (store) => store.get)
    return (outcomes ?? []).every(Exit.isSuccess) && !states.some(({ hadToKill }) => hadToKill)
  }).pipe(Effect.scoped)
