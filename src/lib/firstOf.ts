import * as Deferred from "effect/Deferred"
import * as Effect from "effect/Effect"
import * as Fiber from "effect/Fiber"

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
