import * as Effect from "effect/Effect"
import { Config } from "../../config/Config.js"
import type { Broker } from "../../domain/broker/addresses.js"
import type { BrokerState } from "../../domain/broker/BrokerState.js"
import { afterBrokerFact, type BrokerFact } from "../../domain/broker/brokerTransitions.js"
import { type Event, Events } from "../../domain/Events.js"
import { initialState } from "../../domain/type/TypeState.js"
import { makeWatched, type Watched } from "../../lib/watched.js"

/** The owner of one broker's state, with that of its types and their runners. Fibers read it, and dispatch facts to it. */
export interface BrokerStore extends Omit<Watched<BrokerState>, "update"> {
  readonly broker: Broker
  readonly dispatch: (fact: BrokerFact) => Effect.Effect<BrokerState>
  /** Asks the names that list the broker whether they still do. */
  readonly isStillListed: Effect.Effect<boolean>
}

export const makeBrokerStore = (
  broker: Broker,
  isStillListed: Effect.Effect<boolean>,
): Effect.Effect<BrokerStore, never, Config | Events> =>
  Effect.gen(function* () {
    const { runners } = yield* Config
    const { emit } = yield* Events
    const clock = yield* Effect.clock
    const types = new Map(runners.map((runner) => [runner.type, initialState(runner, clock.unsafeCurrentTimeMillis())]))
    const initial = { broker, isListed: true, wasEverConnected: false, hasNoMoreTasks: false, types }
    const { update, ...reading } = yield* makeWatched<BrokerState>(initial)

    const dispatch: BrokerStore["dispatch"] = (fact) =>
      Effect.suspend(() => {
        const toEmit: Array<Event> = []
        const record = update((before) => {
          const [after, ...events] = afterBrokerFact(before, fact, clock.unsafeCurrentTimeMillis())
          toEmit.push(...events)
          return after
        })
        return Effect.tap(record, () => Effect.forEach(toEmit, emit))
      }).pipe(Effect.uninterruptible)

    return { ...reading, broker, dispatch, isStillListed }
  })
