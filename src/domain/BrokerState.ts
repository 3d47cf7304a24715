// All that is known of one broker, with its runner types and their runners. Only brokerTransitions.ts changes it.
import * as Context from "effect/Context"
import * as Effect from "effect/Effect"
import * as Layer from "effect/Layer"
import type * as Scope from "effect/Scope"
import { type BrokerFault, mayBeTransient } from "./BrokerFault.js"
import type { Policy } from "./policy.js"
import { isAwaitingBroker, NEVER, type TypeState } from "./TypeState.js"

/** One task broker. */
export interface Broker {
  readonly uri: string
  /** The broker's address and port, by which the outputs name it. Undefined unless brokers are listed. */
  readonly label: string | undefined
}

export interface BrokerState {
  readonly policy: Policy
  readonly broker: Broker
  /** False once no name in a list of brokers gives the address. */
  readonly isListed: boolean
  /** Why the last poll got no answer, for as long as types are waiting for one. */
  readonly outage?: BrokerFault | undefined
  /** Since when the broker has refused the auth token. */
  readonly refusedSince?: number | undefined
  readonly wasEverConnected: boolean
  /** While no type is connected: since when, and whether that has been reported as an error. */
  readonly absence?: { readonly since: number; readonly isReported: boolean } | undefined
  /** The broker's last word to a type with no connection was that no task can come. */
  readonly hasNoMoreTasks: boolean
  readonly types: ReadonlyMap<string, TypeState>
}

export const typesOf = ({ types }: BrokerState): ReadonlyArray<TypeState> => [...types.values()]

/** What keeps a type from its broker. */
export const faultOf = ({ outage }: BrokerState, type: TypeState): BrokerFault | undefined =>
  (isAwaitingBroker(type) ? outage : undefined) ?? type.link.fault

/** Whether a type has a trouble with its broker that the broker's start or stop would explain. */
export const isTransient = (broker: BrokerState, type: TypeState, now: number): boolean => {
  const { warnAfterMs, restartMs } = broker.policy
  const { phase, awaySince, faultSince = NEVER } = type.link
  const fault = faultOf(broker, type)
  const isNew = phase === "connected" ? now - faultSince < warnAfterMs : now - awaySince < restartMs
  return isNew && (fault === undefined || mayBeTransient(fault))
}

export const isRefusedByAll = (brokers: ReadonlyArray<BrokerState>, now: number): boolean =>
  brokers.every(({ refusedSince = now, policy }) => now - refusedSince >= policy.restartMs)

/** The least time between a broker's polls. */
export const pollGapMs = (brokers: ReadonlyArray<BrokerState>, policy: Policy): number =>
  Math.min(policy.pollMsPerAbsentBroker * brokers.filter(({ outage }) => outage).length, policy.slowestPollMs)

/** Where each broker's state can be read: by the outputs, and by the rules that span brokers. */
export class StateRegistry extends Context.Tag("StateRegistry")<
  StateRegistry,
  {
    /** Shows a broker until the scope closes. */
    readonly show: (read: () => BrokerState) => Effect.Effect<void, never, Scope.Scope>
    readonly brokers: Effect.Effect<ReadonlyArray<BrokerState>>
  }
>() {
  static readonly layer: Layer.Layer<StateRegistry> = Layer.sync(StateRegistry, () => {
    const shown = new Set<() => BrokerState>()
    return {
      show: (read) =>
        Effect.acquireRelease(
          Effect.sync(() => shown.add(read)),
          () => Effect.sync(() => shown.delete(read)),
        ),
      brokers: Effect.sync(() => [...shown].map((read) => read())),
    }
  })
}
