import * as Clock from "effect/Clock"
import * as Effect from "effect/Effect"

/**
 * Gives the work a Clock that never steps. Effect's own is the wall clock, and its Schedules go by it: a step back would
 * stall them, and a step forward would end their patience.
 */
export const withMonotonicClock = <A, E, R>(work: Effect.Effect<A, E, R>): Effect.Effect<A, E, R> =>
  Effect.withClock(work, Object.assign(Clock.make(), { unsafeCurrentTimeMillis: () => Math.round(performance.now()) }))
