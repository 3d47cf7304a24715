import * as Data from "effect/Data"

export type FaultKind =
  | "unknown-host"
  | "refused"
  | "timed-out"
  | "reset"
  | "tls"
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

export const SAME_TOKEN =
  "Set N8N_RUNNERS_AUTH_TOKEN to the same value on n8n and on the launcher. Check that n8n has N8N_RUNNERS_MODE=external too: in internal mode, its own runner takes most tasks, with its own allow-lists."

/** The broker as the settings name it. */
export interface BrokerTarget {
  /** The broker's URI, with its port and without a user or password. */
  readonly address: string
  readonly uri: "unset" | "portless" | "given" | "listed"
}

/** Whether the broker may be gone altogether, so that the next step is to wait for it. */
export const meansAway = ({ kind }: BrokerFault): boolean =>
  kind === "refused" || kind === "unknown-host" || kind === "timed-out" || kind === "reset" || kind === "unlisted"

/** Whether a broker that is starting or stopping gives this fault. */
export const mayBeTransient = (fault: BrokerFault): boolean =>
  meansAway(fault) || ["server-error", "silent", "closed", "draining", "going-away"].includes(fault.kind)

const BY_CODE: ReadonlyArray<readonly [RegExp, FaultKind, string]> = [
  [/^(ENOTFOUND|EAI_)/, "unknown-host", "unknown host"],
  [/^ECONNREFUSED$/, "refused", "connection refused"],
  [/^ETIMEDOUT$/, "timed-out", "timed out"],
  [/^E(HOST|NET)(UNREACH|DOWN)$/, "timed-out", "unreachable"],
  [/^EPROTO$|SSL|TLS|CERT|SELF_SIGNED|UNABLE_TO_/, "tls", "TLS failed"],
  [/^HPE_/, "wrong-service", "the answer is not HTTP"],
  [/^EMSGSIZE$|^WS_ERR_UNSUPPORTED_(MESSAGE|DATA_PAYLOAD)_LENGTH$/, "garbled", "it sent a message over 1 MiB"],
  [/^WS_ERR_/, "garbled", "it sent a garbled frame"],
]

export const faultOfCode = (code: string, isIpv6 = false): BrokerFault => {
  const [, kind, detail] = BY_CODE.find(([pattern]) => pattern.test(code)) ?? [null, "reset", "connection failed"]
  return new BrokerFault({ kind, detail: `${detail} (${code})`, isIpv6 })
}

const ROUTES = {
  health: { label: "GET /healthz", refusal: "wrong-service", lead: "" },
  auth: { label: "POST /runners/auth", refusal: "wrong-token", lead: "it refused the auth token: " },
  upgrade: { label: "the WebSocket upgrade", refusal: "grant-refused", lead: "it refused its own grant: " },
} as const

export const faultOfStatus = (route: keyof typeof ROUTES, status: number): BrokerFault => {
  const { label, refusal, lead } = ROUTES[route]
  const detail = `${label} was answered with HTTP ${status}`
  if (status === 401 || status === 403) return new BrokerFault({ kind: refusal, detail: lead + detail })
  if (status === 429) return new BrokerFault({ kind: "rate-limited", detail })
  return new BrokerFault({ kind: status >= 500 ? "server-error" : "wrong-service", detail })
}
