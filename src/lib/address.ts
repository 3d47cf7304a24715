// A host and a port.

export interface Address {
  readonly host: string
  readonly port: number
}

const isIpv6 = (host: string): boolean => host.includes(":")

/** Hosts are normalised as they are read, so no name looks like this. */
export const isIpAddress = (host: string): boolean => isIpv6(host) || /^[\d.]+$/.test(host)

/** `host:port`, with an IPv6 address in brackets. */
export const authorityOf = ({ host, port }: Address): string => `${isIpv6(host) ? `[${host}]` : host}:${port}`

export const hostAndPortOf = (uri: string): Address => {
  const { protocol, hostname, port } = new URL(uri)
  return { host: hostname.replace(/^\[|\]$/g, ""), port: Number(port || (protocol === "https:" ? 443 : 80)) }
}
