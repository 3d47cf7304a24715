import * as ArrayFormatter from "@effect/schema/ArrayFormatter"
import * as Schema from "@effect/schema/Schema"
import * as Either from "effect/Either"
import { type Findings, quoted } from "./findings.js"

const Entry = Schema.Struct({
  "runner-type": Schema.String,
  workdir: Schema.optional(Schema.String),
  command: Schema.String,
  args: Schema.optional(Schema.Array(Schema.String)),
  "health-check-server-port": Schema.optional(Schema.String),
  "allowed-env": Schema.optional(Schema.Array(Schema.String)),
  "env-overrides": Schema.optional(Schema.Record({ key: Schema.String, value: Schema.String })),
})
export type Entry = typeof Entry.Type

const File = Schema.parseJson(
  Schema.Struct({ "task-runners": Schema.Array(Schema.Record({ key: Schema.String, value: Schema.Unknown })) }),
)

/** The first entry of each requested type. Other entries are not validated. */
export const readEntries = (
  path: string,
  bytes: Buffer,
  types: ReadonlyArray<string>,
  findings: Findings,
): ReadonlyArray<Entry> => {
  const decode = <A, I>(schema: Schema.Schema<A, I>, value: unknown): Array<A> => {
    const result = Schema.decodeUnknownEither(schema, { errors: "all" })(value)
    if (Either.isRight(result)) return [result.right]
    for (const issue of ArrayFormatter.formatErrorSync(result.left)) {
      findings.error(
        `${path}: ${issue.path.join(".") || "the file"} is ${issue._tag === "Missing" ? "missing" : "not valid"}.`,
      )
    }
    return []
  }
  return decode(File, bytes.toString()).flatMap((file) =>
    types.flatMap((type) => {
      const entry = file["task-runners"].find((candidate) => candidate["runner-type"] === type)
      if (entry === undefined) findings.error(`${path} has no entry for runner type ${quoted(type)}. Add one.`)
      return entry === undefined ? [] : decode(Entry, entry)
    }),
  )
}
