import * as Effect from "effect/Effect"
import type { Runner } from "../config/runners/runner.js"
import { emitFor } from "../domain/Events.js"
import { CRASH_LOOP_RUNS } from "../domain/failure.js"
import { Shutdown } from "../domain/Shutdown.js"
import { isDone, type Prospects, type Stage } from "../domain/stopping.js"
import { makeWatched } from "../lib/watched.js"
import { cycle, type Services } from "./cycle.js"
import { stopOnFatal } from "./fatal.js"
import { makePool } from "./pool.js"
import type { TokenRefused } from "./refusals.js"
import { hasNoRunner, INITIAL, type TypeState } from "./state.js"

export type Outcome = "stopped in order" | "took a kill"

const prospectsOf = ({ members, brokerIsDone, isUnavailable, backOffs, failures }: TypeState): Prospects => ({
  runners: members.length,
  canServe: !brokerIsDone && !isUnavailable && !(backOffs > 0 && failures >= CRASH_LOOP_RUNS),
})

/**
 * The life of one runner type's fiber: its cycle, until the launcher stops and the type is done. It ends with nothing
 * left open. Even after a fatal error its runners get their time first.
 */
export const serve = (runner: Runner): Effect.Effect<Outcome, TokenRefused, Services> =>
  Effect.gen(function* () {
    const shutdown = yield* Shutdown
    const state = yield* makeWatched(INITIAL)
    const pool = yield* makePool(runner, state)
    const forced = shutdown.reached("forced")
    const doneFrom = (stage: Stage): Effect.Effect<unknown> =>
      Effect.zipRight(
        shutdown.reached(stage),
        state.until((now) => isDone(stage, prospectsOf(now))),
      )

    // A race forks fibers, so this one waits for the stop, and costs the start nothing.
    const done = Effect.zipRight(
      shutdown.reached("draining"),
      forced.pipe(Effect.raceFirst(doneFrom("draining")), Effect.raceFirst(doneFrom("finishing"))),
    )
    const work = Effect.raceFirst(pool.defect, cycle(runner, state, pool))
    const served = yield* Effect.exit(stopOnFatal(Effect.raceFirst(done, work), runner))
    yield* Effect.raceFirst(forced, state.until(hasNoRunner))
    yield* Effect.zipRight(pool.close, served)
    return (yield* state.get).tookKill ? "took a kill" : "stopped in order"
  }).pipe(Effect.scoped, Effect.ensuring(emitFor(runner, { _tag: "TypeStopped" })))
