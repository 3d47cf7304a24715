import * as Effect from "effect/Effect"

/** A Ref that can be waited on. Effect's SubscriptionRef does this too, but brings PubSub with it. */
export interface Watched<A> {
  readonly get: Effect.Effect<A>
  readonly unsafeGet: () => A
  /** Gives the new value. */
  readonly update: (change: (value: A) => A) => Effect.Effect<A>
  /** Gives the first value that passes the test. */
  readonly until: (test: (value: A) => boolean) => Effect.Effect<A>
}

export const makeWatched = <A>(initial: A): Effect.Effect<Watched<A>> =>
  Effect.sync(() => {
    let value = initial
    const waiters = new Set<() => void>()
    return {
      get: Effect.sync(() => value),
      unsafeGet: () => value,
      update: (change) =>
        Effect.sync(() => {
          value = change(value)
          for (const waiter of waiters) waiter()
          return value
        }),
      until: (test) =>
        Effect.async((resume) => {
          const waiter = (): void => {
            if (test(value) && waiters.delete(waiter)) resume(Effect.succeed(value))
          }
          waiters.add(waiter)
          waiter()
          return Effect.sync(() => waiters.delete(waiter))
        }),
    }
  })
