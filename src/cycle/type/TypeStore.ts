import * as Effect from "effect/Effect"
import type * as Scope from "effect/Scope"
import type { Runner } from "../../config/runners/runner.js"
import { Events, eventOf, type RunnerEvent } from "../../domain/Events.js"
import { StateRegistry } from "../../domain/StateRegistry.js"
import { initialState, type TypeState } from "../../domain/state.js"
import { afterFact, type Fact } from "../../domain/transitions.js"
import { makeWatched } from "../../lib/watched.js"

/** The owner of a runner type's state at one broker. Every other fiber reads it, and tells it facts. */
export interface TypeStore {
  readonly runner: Runner
  readonly get: Effect.Effect<TypeState>
  readonly tell: (fact: Fact) => Effect.Effect<TypeState>
  /** The test is made now, and at each change. */
  readonly until: (test: (state: TypeState, now: number) => boolean) => Effect.Effect<TypeState>
  /** Waits until the state is no longer the one that was `seen`, or until that time. */
  readonly changed: (seen: TypeState, until: number) => Effect.Effect<unknown>
}

export const makeTypeStore = (runner: Runner): Effect.Effect<TypeStore, never, Events | StateRegistry | Scope.Scope> =>
  Effect.gen(function* () {
    const { emit } = yield* Events
    const clock = yield* Effect.clock
    const { get, update, until } = yield* makeWatched(initialState(runner, clock.unsafeCurrentTimeMillis()))
    yield* (yield* StateRegistry).show(
      Effect.map(get, (state) => ({ type: runner.type, broker: runner.broker.label, state })),
    )

    const tell: TypeStore["tell"] = (fact) =>
      Effect.suspend(() => {
        const told: Array<RunnerEvent> = []
        const record = update((before) => {
          const [after, ...events] = afterFact(before, fact, clock.unsafeCurrentTimeMillis())
          told.push(...events)
          return after
        })
        return Effect.tap(record, () => Effect.forEach(told, (event) => emit(eventOf(runner, event))))
      }).pipe(Effect.uninterruptible)

    const changed: TypeStore["changed"] = (seen, time) =>
      Effect.suspend((): Effect.Effect<unknown> => {
        const [change, leftMs] = [until((state) => state !== seen), time - clock.unsafeCurrentTimeMillis()]
        return Number.isFinite(leftMs) ? Effect.timeoutOption(change, Math.max(0, leftMs)) : change
      })

    return {
      runner,
      get,
      tell,
      changed,
      until: (test) => until((state) => test(state, clock.unsafeCurrentTimeMillis())),
    }
  })
