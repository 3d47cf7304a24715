// A request's deadline covers its look-up, and musl waits 5 s before it gives up on a name that gets SERVFAIL. Such a
// request has not been dropped by a firewall: it has never had an address.
import { lookup } from "node:dns"
import type { LookupFunction } from "node:net"

/** For each name that a connection has looked up, when it last got an address. */
const answeredAt = new Map<string, number>()

/** Node's own look-up for a connection, which also notes that time. */
export const notedLookUp: LookupFunction = (host, options, callback) => {
  answeredAt.set(host, answeredAt.get(host) ?? Number.NEGATIVE_INFINITY)
  lookup(host, options, (error, ...answer) => {
    if (error === null) answeredAt.set(host, performance.now())
    callback(error, ...answer)
  })
}

/** Call it as a request to that host starts. The result gives the error code for when its time has run out. */
export const deadlineCodeFor = (host: string): (() => string) => {
  const startedAt = performance.now()
  return () => ((answeredAt.get(host) ?? startedAt) < startedAt ? "EAI_AGAIN" : "ETIMEDOUT")
}
