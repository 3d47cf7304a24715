import * as Effect from "effect/Effect"
import { atBroker, type Runner } from "../../config/Runner.js"
import type { BrokerState } from "../../domain/broker/BrokerState.js"
import type { TypeState } from "../../domain/type/TypeState.js"
import type { Fact } from "../../domain/type/typeTransitions.js"
import type { BrokerStore } from "../brokers/BrokerStore.js"

/** One runner type's part of its broker's store. */
export interface TypeStore {
  readonly runner: Runner
  readonly broker: BrokerStore
  readonly get: Effect.Effect<TypeState>
  readonly dispatch: (fact: Fact) => Effect.Effect<TypeState>
  /** The test is made now, and at each change. */
  readonly until: (test: (state: TypeState, now: number, broker: BrokerState) => boolean) => Effect.Effect<TypeState>
  /** Waits until the state is no longer the one that was `seen`, or until that time. */
  readonly changed: (seen: TypeState, until: number) => Effect.Effect<unknown>
}

export const makeTypeStore = (broker: BrokerStore, runner: Runner): Effect.Effect<TypeStore> =>
  Effect.map(Effect.clock, (clock) => {
    const { type } = runner
    const ownOf = ({ types }: BrokerState): TypeState => types.get(type) as TypeState
    const until: TypeStore["until"] = (test) =>
      Effect.map(
        broker.until((state) => test(ownOf(state), clock.unsafeCurrentTimeMillis(), state)),
        ownOf,
      )
    return {
      runner: atBroker(runner, broker.broker),
      broker,
      get: Effect.map(broker.get, ownOf),
      dispatch: (fact) => Effect.map(broker.dispatch({ _tag: "OfType", type, fact }), ownOf),
      until,
      changed: (seen, time) =>
        Effect.suspend((): Effect.Effect<unknown> => {
          const change = until((state) => state !== seen)
          const leftMs = time - clock.unsafeCurrentTimeMillis()
          return Number.isFinite(leftMs) ? Effect.timeoutOption(change, Math.max(0, leftMs)) : change
        }),
    }
  })
