// All that is known of one broker, with its runner types and their runners. Only brokerTransitions.ts changes it.

import type { TypeState } from "../type/TypeState.js"
import type { Broker } from "./addresses.js"
import type { BrokerFault } from "./BrokerFault.js"

export interface BrokerState {
  readonly broker: Broker
  /** False once no name gives its address. */
  readonly isListed: boolean
  /** Why the last poll got no answer, for as long as types are waiting for one. */
  readonly outage?: BrokerFault | undefined
  /** Since when it has refused the auth token. */
  readonly refusedSince?: number | undefined
  readonly wasEverConnected: boolean
  /** While no type is connected: since when, and whether that has been reported as an error. */
  readonly absence?: { readonly since: number; readonly isReported: boolean } | undefined
  /** The broker's last word to a type with no connection was that no task can come. */
  readonly hasNoMoreTasks: boolean
  readonly types: ReadonlyMap<string, TypeState>
}
