// Brokers and their addresses.

export const MAX_BROKERS = 128

/** One task broker. */
export interface Broker {
  readonly uri: string
  /** The broker's address and port, by which the outputs name it. Undefined unless brokers are listed. */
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

export interface ListedBroker extends Broker {
  readonly label: string
}

export const brokersAt = (addresses: ReadonlyArray<string>, port: number): ReadonlyArray<ListedBroker> =>
  addresses.map((host) => authorityOf({ host, port })).map((label) => ({ uri: `http://${label}`, label }))

/** Whether the host of a single broker could stand for several. */
export const mayBeSeveral = (host: string): boolean => !isAddress(host) && !/(^|\.)localhost\.?$/.test(host)
