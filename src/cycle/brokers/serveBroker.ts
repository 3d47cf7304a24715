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
import { serve } from "../type/serveType.js"
import { type Ledger, makeLedger } from "../type/TypeStore.js"

/** Waits for a moment at which no type has a tie to the broker. */
const allLetGo = (ledgers: ReadonlyArray<Ledger>): Effect.Effect<unknown> =>
  Effect.forEach(ledgers, (ledger) => ledger.until(hasLetGo)).pipe(
    Effect.zipRight(Effect.forEach(ledgers, (ledger) => ledger.get)),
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
    const ledgers = yield* Effect.forEach(runners, (runner) => makeLedger(atBroker(runner, broker)))
    const fibers = yield* Effect.forEach(ledgers, (ledger) => Effect.forkScoped(serve(ledger)))

    const passOnListing = Effect.forEach([false, true], (isListed) =>
      Effect.zipRight(
        listed.until((value) => value === isListed),
        Effect.forEach(ledgers, (ledger) => ledger.tell({ _tag: "Listed", isListed })),
      ),
    ).pipe(Effect.forever)
    const outcomes = yield* firstOf({
      stopped: Effect.forEach(fibers, Fiber.await),
      gone: Effect.as(allLetGo(ledgers), undefined),
      passOnListing,
    })
    if (outcomes === undefined)
      yield* Effect.zipRight(Fiber.interruptAll(fibers), emit({ _tag: "BrokerForgotten", broker: broker.label }))
    const states = yield* Effect.forEach(ledgers, (ledger) => ledger.get)
    return (outcomes ?? []).every(Exit.isSuccess) && !states.some(({ hadToKill }) => hadToKill)
  }).pipe(Effect.scoped)
