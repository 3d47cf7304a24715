// Small additions to Effect.

import * as Clock from "effect/Clock"
import * as Deferred from "effect/Deferred"
import * as Effect from "effect/Effect"
import * as ExecutionStrategy from "effect/ExecutionStrategy"
import * as Exit from "effect/Exit"
import * as Fiber from "effect/Fiber"
import type * as Option from "effect/Option"
import * as Scope from "effect/Scope"

type Actor = Effect.Effect<unknown, unknown, unknown>

/** Runs the actors side by side. The first to end, well or badly, stops the rest. Their names are for the reader. */
export const firstOf = <
  const Actors extends Readonly<Record<string, Actor>>,
  Each extends Actor = Actors[keyof Actors],
>(
  actors: Actors,
): Effect.Effect<Effect.Effect.Success<Each>, Effect.Effect.Error<Each>, Effect.Effect.Context<Each>> =>
  Effect.uninterruptibleMask((restore) =>
    Effect.gen(function* () {
      const first = yield* Deferred.make<unknown, unknown>()
      const fibers = yield* Effect.forEach(Object.values(actors), (actor) => Effect.fork(Effect.interruptible(actor)))
      for (const fiber of fibers) fiber.addObserver((exit) => Deferred.unsafeDone(first, exit))
      return yield* Effect.ensuring(restore(Deferred.await(first)), Fiber.interruptAll(fibers))
    }),
  ) as never

/** A timeout that also works in a finalizer, and in a fiber that has been interrupted, where Effect's own does not. */
export const waitAtMost = <A>(wait: Effect.Effect<A>, ms: number): Effect.Effect<Option.Option<A>> =>
  Effect.flatMap(Effect.forkDaemon(Effect.interruptible(Effect.timeoutOption(wait, ms))), Fiber.join)

/** An attempt that fails leaves nothing behind in the scope, so that it can be retried any number of times. */
export const releasedOnFailure = <A, E>(attempt: Effect.Effect<A, E, Scope.Scope>): Effect.Effect<A, E, Scope.Scope> =>
  Effect.flatMap(
    Effect.scopeWith((outer) => Scope.fork(outer, ExecutionStrategy.sequential)),
    (inner) => Effect.onError(Scope.extend(attempt, inner), (cause) => Scope.close(inner, Exit.failCause(cause))),
  )

/**
 * Gives the work a Clock that never steps. Effect's own is the wall clock, and its Schedules go by it: a step back
 * would stall them, and a step forward would end their patience.
 */
export const withMonotonicClock = <A, E, R>(work: Effect.Effect<A, E, R>): Effect.Effect<A, E, R> =>
  Effect.withClock(work, Object.assign(Clock.make(), { unsafeCurrentTimeMillis: () => Math.round(performance.now()) }))
