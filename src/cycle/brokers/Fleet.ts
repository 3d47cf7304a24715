import * as Effect from "effect/Effect"
import type { Stage } from "../../domain/stopStages.js"
import { makeWatched, type Watched } from "../../lib/watched.js"
import type { BrokerStore } from "./BrokerStore.js"

/** The supervisor's state. */
export interface FleetState {
  /** The brokers that have a fiber, by their URI. */
  readonly served: ReadonlyMap<string, BrokerStore>
  readonly stage: Stage
  /** No fiber has failed, and no runner had to be killed while stopping. */
  readonly isInOrder: boolean
}

/** Each of these changes gives a new state, which has the supervisor make another pass. */
export interface Fleet extends Pick<Watched<FleetState>, "get" | "until"> {
  readonly add: (store: BrokerStore) => Effect.Effect<void>
  readonly remove: (uri: string) => Effect.Effect<void>
  readonly setStage: (stage: Stage) => Effect.Effect<void>
  readonly noteFailure: Effect.Effect<void>
  /** Asks for another pass, and changes nothing. */
  readonly wake: Effect.Effect<void>
}

export const makeFleet: Effect.Effect<Fleet> = Effect.map(
  makeWatched<FleetState>({ served: new Map(), stage: "serving", isInOrder: true }),
  ({ get, until, update }) => ({
    get,
    until,
    add: (store) => update((state) => ({ ...state, served: new Map(state.served).set(store.broker.uri, store) })),
    remove: (uri) =>
      update((state) => ({ ...state, served: new Map([...state.served].filter(([key]) => key !== uri)) })),
    setStage: (stage) => update((state) => ({ ...state, stage })),
    noteFailure: update((state) => ({ ...state, isInOrder: false })),
    wake: update((state) => ({ ...state })),
  }),
)
