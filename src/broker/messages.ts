// What a broker's answers mean: a message of the handshake, a grant, or a fault.
import * as Schema from "@effect/schema/Schema"
import * as Either from "effect/Either"
import * as Option from "effect/Option"
import { BrokerFault, type FaultKind } from "../domain/BrokerFault.js"
import { parseJson } from "../lib/errors.js"

const Notice = Schema.Struct({
  type: Schema.Literal("broker:inforequest", "broker:runnerregistered", "broker:taskcancel", "broker:drain"),
})
const Accept = Schema.Struct({
  type: Schema.Literal("broker:taskofferaccept"),
  taskId: Schema.String,
  offerId: Schema.optional(Schema.String),
})
export const BrokerMessage = Schema.Union(Notice, Accept)
export type BrokerMessage = typeof BrokerMessage.Type

export type LauncherMessage =
  | { readonly type: "runner:info"; readonly types: ReadonlyArray<string>; readonly name: string }
  | {
      readonly type: "runner:taskoffer"
      readonly taskType: string
      readonly offerId: string
      readonly validFor: number
    }
  | { readonly type: "runner:taskdeferred"; readonly taskId: string }

const KNOWN_TYPES: ReadonlyArray<string> = [...Notice.fields.type.literals, ...Accept.fields.type.literals]
// Tokens end up in a header and in an environment variable, which take neither spaces nor control characters.
const Grant = Schema.Struct({ data: Schema.Struct({ token: Schema.String.pipe(Schema.pattern(/^[!-~]{1,4096}$/)) }) })

const isTyped = Schema.is(Schema.Struct({ type: Schema.String }))
const asMessage = Schema.decodeUnknownOption(BrokerMessage)
const asGrant = Schema.decodeUnknownOption(Grant)

const garbled = (): BrokerFault => new BrokerFault({ kind: "garbled", detail: "it sent a garbled message" })

/** A message of the handshake; none for a type that the launcher has no use for; a fault for anything malformed. */
export const decodeMessage = (text: string): Option.Option<Either.Either<BrokerMessage, BrokerFault>> => {
  const value = parseJson(text)
  if (isTyped(value) && !KNOWN_TYPES.includes(value.type)) return Option.none()
  return Option.some(Either.fromOption(asMessage(value), garbled))
}

export const decodeGrant = (body: string): Either.Either<string, BrokerFault> =>
  asGrant(parseJson(body)).pipe(
    Option.map(({ data }) => data.token),
    Either.fromOption(() => new BrokerFault({ kind: "wrong-service", detail: "its answer holds no grant" })),
  )

const BY_CODE: ReadonlyArray<readonly [RegExp, FaultKind, string]> = [
  [/^(ENOTFOUND|EAI_)/, "unknown-host", "unknown host"],
  [/^ECONNREFUSED$/, "refused", "connection refused"],
  [/^ETIMEDOUT$/, "timed-out", "timed out"],
  [/^E(HOST|NET)(UNREACH|DOWN)$/, "timed-out", "unreachable"],
  [/CERT|SELF_SIGNED|UNABLE_TO_/, "untrusted", "TLS failed"],
  [/^EPROTO$|SSL|TLS/, "tls", "TLS failed"],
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
