import * as Schema from "@effect/schema/Schema"

/** A process takes no NUL in its arguments or environment. */
const Text = Schema.String.pipe(Schema.pattern(/^[^\0]*$/))
const Scalar = Schema.Union(Text, Schema.JsonNumber, Schema.Boolean)

const asText = <I>(schema: Schema.Schema<I>): Schema.Schema<string, I> =>
  Schema.transform(schema, Schema.String, {
    strict: false,
    decode: (value) => String(value ?? ""),
    encode: (text) => text,
  })

// In a list or a map null is empty text, as in the Go launcher. Were it absent, an override to null would let the
// launcher's own value through.
const Item = asText(Schema.NullOr(Scalar))
const Variables = Schema.Record({ key: Schema.String.pipe(Schema.pattern(/^(?!__proto__$)[^=\0]+$/)), value: Item })
const Port = Schema.Union(Schema.Int.pipe(Schema.between(1, 65535)), Schema.String.pipe(Schema.pattern(/^ *\+?\d* *$/)))
const Count = Schema.Union(
  Schema.Int.pipe(Schema.between(1, 999)),
  Schema.String.pipe(Schema.pattern(/^ *([1-9]\d{0,2}(\.0+)? *)?$/)),
)

const optional = <A, I>(
  schema: Schema.Schema<A, I>,
): Schema.optionalWith<Schema.Schema<A, I>, { nullable: true; exact: true }> =>
  Schema.optionalWith(schema, { nullable: true, exact: true })

export const Entry = Schema.Struct({
  "runner-type": asText(Scalar),
  workdir: optional(asText(Scalar)),
  command: optional(asText(Scalar)),
  args: optional(Schema.Array(Item)),
  "health-check-server-port": optional(asText(Port)),
  "max-runners": optional(asText(Count)),
  "allowed-env": optional(Schema.Array(Item)),
  "default-env": optional(Variables),
  "env-overrides": optional(Variables),
})
export type Entry = typeof Entry.Type
export type Key = keyof Entry

/** The whole file. The launcher decodes only the requested entries; editors check them all by its JSON Schema. */
export const File = Schema.Struct({
  $schema: optional(Schema.String),
  "task-runners": Schema.Array(Entry),
})

const VARIABLES_FORM = 'an object of variable names and their values as text, such as {"TZ": "UTC"}'

/** The form that each key wants. It completes "expected ...". */
export const FORMS: Readonly<Record<Key, string>> = {
  "runner-type": 'a name, such as "javascript"',
  workdir: 'a path, such as "/home/runner"',
  command: 'one program, such as "/usr/local/bin/node", with its arguments in "args"',
  args: 'a list of text, such as ["--flag", "start.js"]',
  "health-check-server-port": 'a port from 1 to 65535, such as "5681"',
  "max-runners": "a whole number from 1 to 999",
  "allowed-env": 'a list of variable names, such as ["GENERIC_TIMEZONE"]',
  "default-env": VARIABLES_FORM,
  "env-overrides": VARIABLES_FORM,
}
