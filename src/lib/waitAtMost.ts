import * as Effect from "effect/Effect"
import * as Fiber from "effect/Fiber"
import type * as Option from "effect/Option"

/** A timeout that also works in a finalizer, and in a fiber that has been interrupted, where Effect's own does not. */
export const waitAtMost = <A>(wait: Effect.Effect<A>, ms: number): Effect.Effect<Option.Option<A>> =>
  Effect.flatMap(Effect.forkDaemon(Effect.interruptible(Effect.timeoutOption(wait, ms))), Fiber.join)
