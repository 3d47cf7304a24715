import * as Data from "effect/Data"

export type FaultKind =
  | "unknown-host"
  | "refused"
  | "timed-out"
  | "reset"
  | "tls"
  | "untrusted"
  | "wrong-service"
  | "wrong-token"
  | "grant-refused"
  | "rate-limited"
  | "server-error"
  | "garbled"
  | "silent"
  | "closed"
  | "draining"
  | "unlisted"
  | "going-away"

/** Anything that went wrong with the broker or on the way to it. `detail` holds no token and no text of the peer's. */
export class BrokerFault extends Data.TaggedError("BrokerFault")<{
  readonly kind: FaultKind
  readonly detail: string
  /** Only IPv6 addresses refused. */
  readonly isIpv6?: boolean
}> {}

/** Whether the broker may be gone altogether, so that the next step is to wait for it. */
export const meansAway = ({ kind }: BrokerFault): boolean =>
  kind === "refused" || kind === "unknown-host" || kind === "timed-out" || kind === "reset" || kind === "unlisted"

/** Whether a broker that is starting or stopping gives this fault. */
export const mayBeTransient = (fault: BrokerFault): boolean =>
  meansAway(fault) || ["server-error", "silent", "closed", "draining", "going-away"].includes(fault.kind)

/** Whether the broker has gone. A draining one refuses too, so a refusal counts only with no connection. */
export const meansGone = ({ kind }: BrokerFault): boolean =>
  kind === "going-away" || kind === "refused" || kind === "unlisted"

/** Whether no task can come any more. A broker that has never let the launcher in is not waited for either. */
export const endsDrain = (fault: BrokerFault, wasEverConnected: boolean): boolean =>
  meansGone(fault) ||
  fault.kind === "draining" ||
  fault.kind === "unknown-host" ||
  (!wasEverConnected && ["wrong-token", "wrong-service", "tls", "untrusted"].includes(fault.kind))
