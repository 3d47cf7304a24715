import * as Clock from "effect/Clock"
import * as Effect from "effect/Effect"
import { holdsAcceptance } from "../../domain/runner/unreadBytes.js"
import { BRISK_MS } from "../../domain/type/offerPace.js"
import type { LivingRunner } from "./LivingRunner.js"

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

/** Records when the runner computes and leaves an acceptance unread. That shows 2 s before the broker gives up on it. */
export const watchForStuck = ({ handle, dispatch }: LivingRunner): Effect.Effect<never> =>
  Effect.gen(function* () {
    let reading: Reading | undefined
    while (true) {
      const bytes = yield* handle.inbox.unreadBytes
      const now = yield* Clock.currentTimeMillis
      if (bytes !== undefined) reading = nextReading(reading, bytes, now)
      const { acceptedAt = now } = reading ?? {}
      const isStuck = bytes !== undefined && now - acceptedAt >= STUCK_MS
      yield* dispatch({ _tag: "Stuck", since: isStuck ? acceptedAt : undefined })
      // Beside a quiet runner, this wakes at the same pace as the short offers.
      yield* bytes === undefined ? handle.inbox.untilComputing(BRISK_MS) : Effect.sleep(READ_EVERY_MS)
    }
  })
