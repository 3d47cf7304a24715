import * as Effect from "effect/Effect"
import type { LivingRunner } from "./LivingRunner.js"

/** A runner connects before its port opens, or just after. Within this time the broker has refused a bad grant. */
const FIRST_SEARCH_MS = 100
/** A runner's first task can crash it soon after it has connected, so the searches are close together at first. */
const SEARCH_EVERY_MS = 20
/** After this many searches, which take a second, the runner has not connected. Each further pause is twice the last. */
const QUICK_SEARCHES = 45

/**
 * Waits until the kernel shows the runner's connection to its broker, and records whether it has one. Where the kernel
 * can't show that, it ends and records nothing.
 */
export const awaitConnection = ({ handle, dispatch }: LivingRunner): Effect.Effect<void> =>
  Effect.gen(function* () {
    yield* Effect.sleep(FIRST_SEARCH_MS)
    for (let searches = 1; ; searches++) {
      const isFound = yield* handle.isConnected
      if (isFound === undefined) return
      if (isFound || searches === QUICK_SEARCHES) yield* dispatch({ _tag: "ConnectionSought", isFound })
      if (isFound) return
      yield* Effect.sleep(SEARCH_EVERY_MS * 2 ** Math.max(0, searches - QUICK_SEARCHES))
    }
  })
