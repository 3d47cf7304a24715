import * as ArrayFormatter from "@effect/schema/ArrayFormatter"
import * as Schema from "@effect/schema/Schema"
import * as Either from "effect/Either"
import { withoutValue } from "../../lib/redact.js"
import { type Findings, quoted } from "../findings.js"
import { type ConfigFile, type Fields, warnOfKeys } from "./file.js"
import { type Member, plainOf } from "./jsonc.js"
import { Entry, FORMS, type Key } from "./schema.js"

/** An entry's valid keys, and what messages need to know about it. */
export interface Located {
  readonly entry: Entry
  /** Keys that are left out of `entry`, and have had their error. */
  readonly invalid: ReadonlySet<Key>
  /** Starts a message about a key: its file and line, its name and its runner type. */
  readonly about: (key: Key) => string
}

const decode = Schema.decodeUnknownEither(Entry, { onExcessProperty: "error" })
/** Wording an error is slow, so in a longer list or map only the first one is reported. */
const MAX_ITEMS_FOR_ALL_ERRORS = 200

/** The lines of a list's items or of a map's values, by their index or name. */
const linesWithin = ({ node }: Member): ReadonlyMap<PropertyKey, number> =>
  new Map<PropertyKey, number>(
    node.kind === "list"
      ? node.items.map(({ line }, index) => [index, line])
      : node.kind === "object"
        ? node.members.map(({ key, line }) => [key, line])
        : [],
  )

/** Says which item is meant, but nothing of its value, nor of one that is written into its name. */
const describeItem = (item: PropertyKey | undefined): string => {
  if (item === undefined) return ""
  return typeof item === "number" ? ` at item ${item + 1}` : ` at ${quoted(withoutValue(String(item)))}`
}

/** Decodes one entry, reporting every key that is not valid. */
export const decodeEntry = (type: string, fields: Fields, file: ConfigFile, findings: Findings): Located => {
  warnOfKeys(fields, file.at, findings)
  const about = (key: Key, line = fields.known.get(key)?.line ?? fields.line): string =>
    `${file.at(line)}: "${key}" of runner type ${quoted(type)}`
  const invalid = new Set<Key>()
  let entry: Entry = { "runner-type": type }

  for (const [key, member] of fields.known as ReadonlyMap<Key, Member>) {
    const value = plainOf(member.node)
    const lines = linesWithin(member)
    const errors = lines.size > MAX_ITEMS_FOR_ALL_ERRORS ? "first" : "all"
    const decoded = decode({ "runner-type": type, [key]: value }, { errors })
    if (Either.isRight(decoded)) {
      entry = { ...entry, ...decoded.right }
      if (file.lossy && JSON.stringify(value).includes("\ufffd")) {
        findings.error(`${about(key)} holds text in a legacy encoding, such as Windows-1252. Save the file as UTF-8.`)
      }
      continue
    }
    if (key === "max-runners") {
      // The Go launcher and earlier releases ignore this key, and a file that opens there has to open here.
      findings.warn(`${about(key)} is not valid, and is ignored: expected ${FORMS[key]}.`)
      continue
    }
    invalid.add(key)
    const items = ArrayFormatter.formatErrorSync(decoded.left).flatMap(({ path }) => path.slice(1, 2))
    for (const item of items.length > 0 ? new Set(items) : [undefined]) {
      const line = (item !== undefined && lines.get(item)) || member.line
      findings.error(`${about(key, line)} is not valid${describeItem(item)}: expected ${FORMS[key]}.`)
    }
  }

  for (const name of Object.keys(entry["default-env"] ?? {})) {
    if (Object.hasOwn(entry["env-overrides"] ?? {}, name)) {
      findings.error(`${about("default-env")} has ${quoted(name)}, and so has "env-overrides". Keep one of the two.`)
    }
  }
  for (const [index, name] of (entry["allowed-env"] ?? []).entries()) {
    if (/[=,*\s]/.test(name)) {
      findings.warn(
        `${about("allowed-env")} passes nothing${describeItem(index)}: expected one exact variable name, with no value.`,
      )
    }
  }
  return { entry, invalid, about }
}
