import * as Deferred from "effect/Deferred"
import * as Effect from "effect/Effect"
import * as Ref from "effect/Ref"

/** A Ref that can be waited on. Effect's SubscriptionRef does this too, but brings PubSub with it. */
export interface Watched<A> {
  readonly get: Effect.Effect<A>
  /** Gives the new value. */
  readonly update: (change: (value: A) => A) => Effect.Effect<A>
  /** Gives the value as soon as it passes the test. One that is replaced at once may go unseen. */
  readonly until: (test: (value: A) => boolean) => Effect.Effect<A>
}

export const makeWatched = <A>(initial: A): Effect.Effect<Watched<A>> =>
  Effect.gen(function* () {
    const ref = yield* Ref.make({ value: initial, replaced: yield* Deferred.make<void>() })
    const update: Watched<A>["update"] = (change) =>
      Effect.flatMap(Deferred.make<void>(), (next) =>
        Ref.modify(ref, (old) => {
          const value = change(old.value)
          return [Effect.as(Deferred.succeed(old.replaced, undefined), value), { value, replaced: next }]
        }),
      ).pipe(Effect.flatten, Effect.uninterruptible)
    const until: Watched<A>["until"] = (test) =>
      Effect.flatMap(Ref.get(ref), ({ value, replaced }) =>
        test(value) ? Effect.succeed(value) : Effect.zipRight(Deferred.await(replaced), until(test)),
      )
    return { get: Effect.map(Ref.get(ref), ({ value }) => value), update, until }
  })
