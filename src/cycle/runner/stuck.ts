import * as Clock from "effect/Clock"
import * as Effect from "effect/Effect"
import { BRISK_MS } from "../../domain/pace.js"
import type { Supervised } from "./supervised.js"

/** An acceptance has more bytes than this, and a ping 2. */
const ACCEPTANCE_BYTES = 60
const STUCK_MS = 500
const LOOK_EVERY_MS = 100
/** A computing runner pauses now and then, as for its collector. After a longer pause it may have read everything. */
const LONGEST_PAUSE_MS = 1000

/** Tells when the runner computes and leaves an acceptance unread, which shows 2 s before the broker gives up on it. */
export const watchForStuck = ({ running, tell }: Supervised): Effect.Effect<never> =>
  Effect.gen(function* () {
    let last: { readonly bytes: number; readonly at: number; readonly since: number } | undefined
    while (true) {
      const [bytes, at] = [yield* running.inbox.unreadBytes, yield* Clock.currentTimeMillis]
      if (bytes !== undefined) {
        const since = last && bytes >= last.bytes && at - last.at < LONGEST_PAUSE_MS ? last.since : at
        last = bytes > ACCEPTANCE_BYTES ? { bytes, at, since } : undefined
      }
      const isStuck = bytes !== undefined && last !== undefined && at - last.since >= STUCK_MS
      yield* tell({ _tag: "Stuck", since: isStuck ? last?.since : undefined })
      // Beside a quiet runner, it looks at the same moments as the short offers are made.
      yield* bytes === undefined ? running.inbox.untilComputing(BRISK_MS) : Effect.sleep(LOOK_EVERY_MS)
    }
  })
