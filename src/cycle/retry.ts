import * as Duration from "effect/Duration"
import * as Effect from "effect/Effect"
import * as Random from "effect/Random"
import * as Schedule from "effect/Schedule"
import { FIXED } from "../domain/policy.js"

const { quickRetryMs, slowRetryMs, restartMs } = FIXED
const MAX_ATTEMPTS = 100

const elapsedMs: Schedule.Schedule<number> = Schedule.map(Schedule.elapsed, Duration.toMillis)

/** The pause after `earlier` earlier failures: 250 ms, doubling up to 5 s, each a fifth more or less. */
export const pauseAfter = (earlier: number): Effect.Effect<number> =>
  Effect.map(Random.nextRange(0.8, 1.2), (jitter) =>
    Math.round(Math.min(quickRetryMs * 2 ** earlier * jitter, slowRetryMs)),
  )

/** The polls of an absent broker: every 250 ms in the first minute of an outage, then every 5 s, for ever. */
export const UnlimitedRetry: Schedule.Schedule<unknown> = Schedule.addDelay(elapsedMs, (elapsed) =>
  elapsed < restartMs ? quickRetryMs : slowRetryMs,
)

/** Attempts at a grant or a connection: with those pauses, for at most 100 attempts or 60 s. */
export const LimitedRetry: Schedule.Schedule<unknown> = Schedule.intersect(Schedule.count, elapsedMs).pipe(
  Schedule.whileOutput(([retries, elapsed]) => retries + 1 < MAX_ATTEMPTS && elapsed < restartMs),
  Schedule.addDelayEffect(([retries, elapsed]) =>
    Effect.map(pauseAfter(retries), (pause) => Math.min(pause, restartMs - elapsed)),
  ),
)
