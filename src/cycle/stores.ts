// The one state of a broker, as its fibers see it: whole, one type's part, or one runner's. No fiber calls the next.
// Each dispatches a fact here, and the others wake because the state has changed.
import * as Effect from "effect/Effect"
import type * as Scope from "effect/Scope"
import { Config } from "../config/Config.js"
import { atBroker, type Runner } from "../config/Runner.js"
import type { Broker, BrokerState } from "../domain/BrokerState.js"
import { afterBrokerFact, type BrokerFact } from "../domain/brokerTransitions.js"
import { type Event, Events } from "../domain/Events.js"
import { type Policy, policyOf } from "../domain/policy.js"
import type { RunnerState } from "../domain/RunnerState.js"
import type { RunnerFact } from "../domain/runnerTransitions.js"
import { initialState, type TypeState } from "../domain/TypeState.js"
import type { Fact } from "../domain/typeTransitions.js"
import { makeWatched, type Watched } from "../lib/watched.js"
import type { KernelCounts } from "../outside/kernelCounts.js"
import type { Account } from "../preload/account.js"
import type { RunnerHandle } from "../runner/RunnerHandle.js"

/** What a broker has to ask of the others, where there are several. src/fleet has the answers. */
export interface Gate {
  /** Asks the names that list the broker whether they still do. */
  readonly isStillListed: Effect.Effect<boolean>
  /** Gets a grant when it is the turn of tasks that have waited `since` then. The turn lasts until the scope closes. */
  readonly grantInTurn: <A, E>(
    store: TypeStore,
    since: number,
    requestGrant: Effect.Effect<A, E>,
  ) => Effect.Effect<A, E, Scope.Scope>
  /** Counts a boot against the other brokers' turns, until `booted` ends. */
  readonly countBoot: (booted: Effect.Effect<unknown>) => Effect.Effect<unknown, never, Scope.Scope>
}

/** A single broker waits for nobody, and has too few types to crowd the cores. */
const OPEN_GATE: Gate = {
  isStillListed: Effect.succeed(true),
  grantInTurn: (_store, _since, requestGrant) => requestGrant,
  countBoot: () => Effect.void,
}

export interface BrokerStore extends Omit<Watched<BrokerState>, "update"> {
  readonly broker: Broker
  readonly policy: Policy
  readonly gate: Gate
  /** The process of each living runner, by the runner's id. */
  readonly handles: Map<symbol, RunnerHandle>
  /** Changes the state, and emits the events that the change gives. */
  readonly dispatch: (fact: BrokerFact) => Effect.Effect<BrokerState>
}

export const makeBrokerStore = (
  broker: Broker,
  gate: Gate = OPEN_GATE,
): Effect.Effect<BrokerStore, never, Config | Events> =>
  Effect.gen(function* () {
    const { settings, runners } = yield* Config
    const policy = policyOf(settings)
    const { emit } = yield* Events
    const clock = yield* Effect.clock
    const types = new Map(
      runners.map((runner) => [runner.type, initialState(runner, policy, clock.unsafeCurrentTimeMillis())]),
    )
    const initial = { policy, broker, isListed: true, wasEverConnected: false, hasNoMoreTasks: false, types }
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

    return { ...reading, broker, policy, gate, handles: new Map(), dispatch }
  })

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

/** A runner is in its type's state until its own fiber says that it is gone. */
export interface RunnerStore {
  readonly policy: Policy
  readonly get: Effect.Effect<RunnerState>
  readonly dispatch: (fact: RunnerFact) => Effect.Effect<unknown>
  /** Gives the first states that pass the test. */
  readonly until: (
    test: (own: RunnerState, type: TypeState) => boolean,
  ) => Effect.Effect<readonly [RunnerState, TypeState]>
}

export const makeRunnerStore = (store: TypeStore, id: symbol): RunnerStore => {
  const ownOf = ({ runners }: TypeState): RunnerState => runners.find((runner) => runner.id === id) as RunnerState
  return {
    policy: store.broker.policy,
    get: Effect.map(store.get, ownOf),
    dispatch: (fact) => store.dispatch({ ...fact, id }),
    until: (test) =>
      Effect.map(
        store.until((type) => test(ownOf(type), type)),
        (type) => [ownOf(type), type],
      ),
  }
}

/** A runner whose process has started, as the fibers that watch it see it. */
export interface LivingRunner extends RunnerStore {
  readonly runner: Runner
  readonly handle: RunnerHandle
  readonly startedAt: number
  /** The type's state as the runner was launched. */
  readonly atLaunch: TypeState
  readonly account: Account
  readonly kernel: KernelCounts
  /** Whether a connection to the runner's health port would crash it. */
  readonly crashesOnProbe: boolean
}
