import * as Schema from "@effect/schema/Schema"
import * as Either from "effect/Either"
import * as Option from "effect/Option"
import { BrokerFault } from "../domain/broker/BrokerFault.js"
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
