import * as Effect from "effect/Effect"
import { isDone } from "../../domain/decide.js"
import { Shutdown } from "../../domain/Shutdown.js"
import { firstOf } from "../../lib/firstOf.js"
import { stopOnFatal } from "../fatal.js"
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
    const shutdown = yield* Shutdown
    const pool = yield* makePool(store)
    const forced = Effect.forEach(["draining", "finishing", "forced"] as const, (wanted) =>
      Effect.flatMap(shutdown.reached(wanted), ({ stage }) => store.tell({ _tag: "StageReached", stage })),
    )
    const work = firstOf({ cycle: cycle(store, pool), defect: pool.defect, done: store.until(isDone), forced })
    const served = yield* Effect.exit(stopOnFatal(work, store.runner))
    yield* firstOf({ forced, runnersGone: store.until(({ runners }) => runners.length === 0) })
    yield* Effect.zipRight(pool.close, served)
  }).pipe(Effect.scoped, Effect.ensuring(store.tell({ _tag: "Finished" })))
