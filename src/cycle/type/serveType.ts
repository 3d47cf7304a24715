import * as Effect from "effect/Effect"
import { isDone } from "../../domain/decide.js"
import { Shutdown } from "../../domain/Shutdown.js"
import { firstOf } from "../../lib/firstOf.js"
import { stopOnFatal } from "../fatal.js"
import type { TokenRefused } from "./brokerSteps.js"
import { cycle, type Services } from "./cycle.js"
import { makePool } from "./pool.js"
import type { Ledger } from "./TypeStore.js"

/**
 * The life of one runner type's fiber: its cycle, until the launcher stops and the type is done. It ends with nothing
 * left open. Even after a fatal error its runners get their time first.
 */
export const serve = (ledger: Ledger): Effect.Effect<void, TokenRefused, Services> =>
  Effect.gen(function* () {
    const shutdown = yield* Shutdown
    const pool = yield* makePool(ledger)
    const forced = Effect.forEach(["draining", "finishing", "forced"] as const, (wanted) =>
      Effect.flatMap(shutdown.reached(wanted), ({ stage }) => ledger.tell({ _tag: "StageReached", stage })),
    )
    const work = firstOf({ cycle: cycle(ledger, pool), defect: pool.defect, done: ledger.until(isDone), forced })
    const served = yield* Effect.exit(stopOnFatal(work, ledger.runner))
    yield* firstOf({ forced, runnersGone: ledger.until(({ members }) => members.length === 0) })
    yield* Effect.zipRight(pool.close, served)
  }).pipe(Effect.scoped, Effect.ensuring(ledger.tell({ _tag: "TypeStopped" })))
