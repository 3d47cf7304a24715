import * as Clock from "effect/Clock"
import * as Effect from "effect/Effect"
import { BRISK_MS } from "../../domain/pace.js"
import { holdsAcceptance } from "../../domain/unread.js"
import type { Supervised } from "./supervised.js"

const STUCK_MS = 500
const READ_EVERY_MS = 100
/** A computing runner pauses now and then, as for its collector. After a longer pause it may have read everything. */
const LONGEST_PAUSE_MS = 1000

/** The bytes that a runner had not read at one time, and since when an acceptance has been among them. */
interface Reading {
  readonly bytes: number
  readonly at: number
  readonly acceptedAt: number | undefined
}

const nextReading = (last: Reading | undefined, bytes: number, at: number): Reading => {
  const stillUnread = last && bytes >= last.bytes && at - last.at < LONGEST_PAUSE_MS ? last : undefined
  const hasArrived = holdsAcceptance(bytes - (stillUnread?.bytes ?? 0))
  return { bytes, at, acceptedAt: stillUnread?.acceptedAt ?? (hasArrived ? at : undefined) }
}

/** Tells when the runner computes and leaves an acceptance unread, which shows 2 s before the broker gives up on it. */
export const watchForStuck = ({ running, tell }: Supervised): Effect.Effect<never> =>
  Effect.gen(function* () {
    let reading: Reading | undefined
    while (true) {
      const bytes = yield* running.inbox.unreadBytes
      const now = yield* Clock.currentTimeMillis
      if (bytes !== undefined) reading = nextReading(reading, bytes, now)
      const { acceptedAt = now } = reading ?? {}
      const isStuck = bytes !== undefined && now - acceptedAt >= STUCK_MS
      yield* tell({ _tag: "Stuck", since: isStuck ? acceptedAt : undefined })
      // Beside a quiet runner, it looks at the same moments as the short offers are made.
      yield* bytes === undefined ? running.inbox.untilComputing(BRISK_MS) : Effect.sleep(READ_EVERY_MS)
    }
  })
