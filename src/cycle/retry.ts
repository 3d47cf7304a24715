import * as Duration from "effect/Duration"
import * as Effect from "effect/Effect"
import * as Random from "effect/Random"
import * as Schedule from "effect/Schedule"

const QUICK_MS = 250
const STEADY_MS = 5000
const MINUTE_MS = 60_000
const MAX_ATTEMPTS = 100

const elapsedMs: Schedule.Schedule<number> = Schedule.map(Schedule.elapsed, Duration.toMillis)

/** The pause after `earlier` earlier failures: 250 ms, doubling up to 5 s, each a fifth more or less. */
const quickStart = (earlier: number): Effect.Effect<number> =>
  Effect.map(Random.nextRange(0.8, 1.2), (jitter) => Math.round(Math.min(QUICK_MS * 2 ** earlier * jitter, STEADY_MS)))

/** The quick start's pauses with no end, for a broker that answers, but keeps dropping the launcher. */
export const QuickStart: Schedule.Schedule<unknown> = Schedule.addDelayEffect(Schedule.count, quickStart)

/** The polls of an absent broker: every 250 ms in the first minute of an outage, then every 5 s, for ever. */
export const UnlimitedRetry: Schedule.Schedule<unknown> = Schedule.addDelay(elapsedMs, (elapsed) =>
  elapsed < MINUTE_MS ? QUICK_MS : STEADY_MS,
)

/** Attempts at a grant or a connection: the quick start, then every 5 s, for at most 100 attempts or 60 s. */
export const LimitedRetry: Schedule.Schedule<unknown> = Schedule.intersect(Schedule.count, elapsedMs).pipe(
  Schedule.whileOutput(([retries, elapsed]) => retries + 1 < MAX_ATTEMPTS && elapsed < MINUTE_MS),
  Schedule.addDelayEffect(([retries, elapsed]) =>
    Effect.map(quickStart(retries), (pause) => Math.min(pause, MINUTE_MS - elapsed)),
  ),
)
