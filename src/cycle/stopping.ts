import * as Data from "effect/Data"
import * as Effect from "effect/Effect"

/** Not a fault: the way a runner type leaves its cycle. */
export class Stopped extends Data.TaggedError("Stopped") {}

/** Gives up on some work as soon as `moment` comes. */
export const stopOn =
  <R1>(moment: Effect.Effect<unknown, never, R1>) =>
  <A, E, R>(work: Effect.Effect<A, E, R>): Effect.Effect<A, E | Stopped, R | R1> =>
    Effect.raceFirst(
      Effect.flatMap(moment, () => new Stopped()),
      work,
    )
