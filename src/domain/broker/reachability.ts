// The rules about a broker that is out of reach. docs/design.md says them in words.

import { WARN_AFTER_MS } from "../type/backlog.js"
import { isConnected, type TypeState } from "../type/TypeState.js"
import { type BrokerFault, mayBeTransient } from "./BrokerFault.js"
import type { BrokerState } from "./BrokerState.js"

/** For this long, a broker that can't be reached is taken to be starting or stopping. */
export const TRANSIENT_MS = 60_000
const REFUSED_FOR_MS = 60_000
const POLL_MS_PER_ABSENT_BROKER = 125
/** A second more than the usual pace, which is all that other brokers' faults may cost one that has come back. */
const SLOWEST_POLL_MS = 1250

export const typesOf = ({ types }: BrokerState): ReadonlyArray<TypeState> => [...types.values()]

export const isWaiting = ({ link }: TypeState): boolean => link.phase === "waiting"

/** What keeps a type from its broker. */
export const faultOf = ({ outage }: BrokerState, type: TypeState): BrokerFault | undefined =>
  (isWaiting(type) ? outage : undefined) ?? type.link.fault

/** Whether a type has a trouble with its broker that the broker's start or stop would explain. */
export const isTransient = (broker: BrokerState, type: TypeState, now: number): boolean => {
  const { phase, awaySince, faultSince = Number.NEGATIVE_INFINITY } = type.link
  const fault = faultOf(broker, type)
  const isNew = phase === "connected" ? now - faultSince < WARN_AFTER_MS : now - awaySince < TRANSIENT_MS
  return isNew && (fault === undefined || mayBeTransient(fault))
}

/** Whether nothing ties the launcher to the broker any more. */
export const canBeForgotten = (broker: BrokerState): boolean =>
  !broker.isListed && typesOf(broker).every((type) => !isConnected(type) && type.runners.length === 0)

export const isRefusedByAll = (brokers: ReadonlyArray<BrokerState>, now: number): boolean =>
  brokers.every(({ refusedSince = now }) => now - refusedSince >= REFUSED_FOR_MS)

/** The least time between a broker's polls. It grows with the number of absent brokers, which would keep a core busy. */
export const pollGapMs = (brokers: ReadonlyArray<BrokerState>): number =>
  Math.min(POLL_MS_PER_ABSENT_BROKER * brokers.filter(({ outage }) => outage).length, SLOWEST_POLL_MS)
