// Brokers and their addresses.
import { authorityOf, isIpAddress } from "../../lib/address.js"

export const MAX_BROKERS = 128

/** One task broker. */
export interface Broker {
  readonly uri: string
  /** The broker's address and port, by which the outputs name it. Undefined unless brokers are listed. */
  readonly label: string | undefined
}

export interface ListedBroker extends Broker {
  readonly label: string
}

export const brokersAt = (addresses: ReadonlyArray<string>, port: number): ReadonlyArray<ListedBroker> =>
  addresses.map((host) => authorityOf({ host, port })).map((label) => ({ uri: `http://${label}`, label }))

/** Whether the host of a single broker could stand for several. */
export const mayBeSeveral = (host: string): boolean => !isIpAddress(host) && !/(^|\.)localhost\.?$/.test(host)
