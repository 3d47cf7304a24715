import * as Effect from "effect/Effect"
import { isDone } from "../../domain/type/decide.js"
import { firstOf } from "../../lib/effects.js"
import { stopOnFatal } from "../stopOnFatal.js"
import type { TokenRefused } from "./brokerSteps.js"
import { cycle, type Services } from "./cycle.js"
import { makePool } from "./pool.js"
import type { TypeStore } from "./TypeStore.js"

/**
 * The life of one runner type's fiber: its cycle, until the launcher stops and the type is done. It ends with nothing
 * left open. Even after a fatal error its runners get their time first.
 */
export const serveType = (store: TypeStore): Effect.Effect<void, TokenRefused, Services> =>
  Effect.gen(function* () {
    const pool = yield* makePool(store)
    const done = store.until((state, now, broker) => state.stage === "forced" || isDone(state, now, broker))
    const served = yield* Effect.exit(
      stopOnFatal(firstOf({ cycle: cycle(store, pool), defect: pool.defect, done }), store.runner),
    )
    yield* store.until(({ stage, runners }) => stage === "forced" || runners.length === 0)
    yield* Effect.zipRight(pool.close, served)
  }).pipe(Effect.scoped, Effect.ensuring(store.dispatch({ _tag: "Finished" })))
