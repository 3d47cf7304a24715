// What the kernel shows of a runner's own connection to its broker.
import * as Effect from "effect/Effect"
import * as Option from "effect/Option"
import { isBooting } from "../../domain/runner/RunnerState.js"
import { ORPHAN_GRACE_MS } from "../../domain/stopStages.js"
import type { LivingRunner } from "./LivingRunner.js"

/** A runner connects before its port opens, or just after. Within this time the broker has refused a bad grant. */
const FIRST_SEARCH_MS = 100
/** A runner's first task can crash it soon after it has connected, so the searches are close together at first. */
const SEARCH_EVERY_MS = 20
/** These take a second. Each further pause is twice the last. */
const QUICK_SEARCHES = 45

/** Searches for a second, and records what the kernel shows. If that is no connection, a fiber searches on. */
export const lookForConnection = ({ handle, dispatch }: LivingRunner): Effect.Effect<void> =>
  Effect.gen(function* () {
    const search = (pauseMs: number): Effect.Effect<boolean | undefined> => Effect.delay(handle.isConnected, pauseMs)
    const searchOn = (pauseMs: number): Effect.Effect<unknown> =>
      Effect.flatMap(search(pauseMs), (isFound) =>
        isFound ? dispatch({ _tag: "ConnectionSought", isFound }) : searchOn(2 * pauseMs),
      )
    let isFound = yield* search(FIRST_SEARCH_MS)
    for (let searches = 1; !isFound && searches < QUICK_SEARCHES; searches++) isFound = yield* search(SEARCH_EVERY_MS)
    if (isFound !== undefined) yield* dispatch({ _tag: "ConnectionSought", isFound })
    if (!isFound) yield* Effect.fork(searchOn(SEARCH_EVERY_MS))
  })

/**
 * Records that the runner has kept its broker, each time that it outlives the launcher's reconnect. One that has lost it
 * leaves at once, unless it computes, and then the kernel shows that the connection that it had is gone.
 */
export const followReconnects = ({ handle, state, until, dispatch }: LivingRunner): Effect.Effect<never> =>
  Effect.gen(function* () {
    // A runner that is still booting has yet to find out whether its grant has gone with the broker.
    yield* until((own, { link }) => own.mayHaveLostBroker === true && !isBooting(own) && link.phase === "connected")
    const lostAgain = until((_, { link }) => link.phase !== "connected")
    const interruption = yield* Effect.timeoutOption(lostAgain, ORPHAN_GRACE_MS)
    if (Option.isSome(interruption)) return
    const { wasConnected } = yield* state
    const isConnected = yield* handle.isConnected
    yield* wasConnected && isConnected === false ? Effect.never : dispatch({ _tag: "KeptBroker" })
  }).pipe(Effect.forever)
