import * as Effect from "effect/Effect"
import type { Supervised } from "./supervised.js"

/** Within this time the broker has refused a grant that is no good, and a runner has not yet taken a task. */
const SEARCH_EVERY_MS = 100
/** A runner connects about when its port opens. After this many searches it has not, and each pause doubles. */
const QUICK_SEARCHES = 10

/**
 * Waits until the kernel shows the runner's connection to its broker, and records whether it has one. Where the kernel
 * can't show that, it ends and records nothing.
 */
export const awaitConnection = ({ running, tell }: Supervised): Effect.Effect<void> =>
  Effect.gen(function* () {
    for (let searches = 1; ; searches++) {
      yield* Effect.sleep(SEARCH_EVERY_MS * 2 ** Math.max(0, searches - QUICK_SEARCHES))
      const isFound = yield* running.isConnected
      if (isFound === undefined) return
      if (isFound || searches === QUICK_SEARCHES) yield* tell({ _tag: "ConnectionSought", isFound })
      if (isFound) return
    }
  })
