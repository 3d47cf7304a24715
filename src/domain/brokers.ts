// The rules that concern a broker as a whole, or all of them. docs/design.md says them in words.

import { mayBeTransient } from "./faults.js"
import type { Entry } from "./StateRegistry.js"
import type { TypeState } from "./state.js"

export const MAX_BROKERS = 128
export const LOOK_UP_EVERY_MS = 5000
/** For this long, a listed broker that can't be reached is taken to be starting or stopping. */
export const TRANSIENT_MS = 60_000
const REFUSED_FOR_MS = 60_000

/** One task broker. */
export interface Broker {
  readonly uri: string
  /** Its address and port, by which the outputs tell it from others. Undefined unless brokers are listed. */
  readonly label: string | undefined
}

/** An entry in the list of brokers. A name stands for all of its addresses. */
export interface Listed {
  readonly host: string
  readonly port: number
}

const isIpv6 = (host: string): boolean => host.includes(":")

/** Hosts are normalised as they are read, so no name looks like this. */
export const isAddress = (host: string): boolean => isIpv6(host) || /^[\d.]+$/.test(host)

/** `host:port`, with an IPv6 address in brackets. */
export const authorityOf = ({ host, port }: Listed): string => `${isIpv6(host) ? `[${host}]` : host}:${port}`

export const brokerAt = (address: Listed): Broker => ({
  uri: `http://${authorityOf(address)}`,
  label: authorityOf(address),
})

const familiesOf = (addresses: ReadonlyArray<string>): ReadonlyArray<ReadonlyArray<string>> =>
  [false, true].map((wanted) => [...new Set(addresses)].filter((address) => isIpv6(address) === wanted).sort())

/** A worker with an address of each family is one broker, so IPv6 addresses count only where there are no others. */
export const brokersAt = (addresses: ReadonlyArray<string>, port: number): ReadonlyArray<Broker> =>
  (familiesOf(addresses).find(({ length }) => length > 0) ?? []).map((host) => brokerAt({ host, port }))

/** Whether the host of a single broker could stand for several. */
export const mayBeSeveral = (host: string): boolean => !isAddress(host) && !/(^|\.)localhost\.?$/.test(host)

/** The addresses of a family that has more than one. */
export const severalOf = (addresses: ReadonlyArray<string>): ReadonlyArray<string> | undefined =>
  familiesOf(addresses).find(({ length }) => length > 1)

export const isConnected = ({ link }: TypeState): boolean => link.phase !== "connecting"

/** Whether the broker is out of reach in a way that its start or its stop would explain. */
export const isTransient = ({ link: { awaySince, fault }, isListed }: TypeState, now: number): boolean =>
  awaySince !== undefined &&
  (!isListed || (now - awaySince < TRANSIENT_MS && (fault === undefined || mayBeTransient(fault))))

/** Whether a type has no tie left to a broker. Once that holds for all types, the broker is forgotten. */
export const hasLetGo = (state: TypeState): boolean =>
  !state.isListed && !isConnected(state) && state.runners.length === 0

/** Whether every broker has refused the auth token for a minute. */
export const isRefusedByAll = (entries: ReadonlyArray<Entry>, now: number): boolean => {
  const refusing = entries.filter(({ state }) => now - (state.link.refusedSince ?? now) >= REFUSED_FOR_MS)
  return entries.every(({ broker }) => refusing.some((entry) => entry.broker === broker))
}
