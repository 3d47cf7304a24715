import * as ArrayFormatter from "@effect/schema/ArrayFormatter"
import * as Schema from "@effect/schema/Schema"
import * as Either from "effect/Either"
import { withoutValue } from "../lib/safeText.js"
import { type Findings, quoted } from "./findings.js"
import { decodeText } from "./host.js"
import { type Member, type Members, type Node, parseJsonc, plainOf } from "./jsonc.js"
import { Entry, File, FORMS, type Key } from "./schema.js"
import { didYouMean, nearestKey } from "./suggest.js"

const FILE_KEYS = Object.keys(File.fields)
const ENTRY_KEYS = Object.keys(Entry.fields)
const FILE_FORM = '{"task-runners": [{"runner-type": "javascript"}]}'

/** The config file, read as far as its entries. Only those that are requested get validated. */
export interface ConfigFile {
  /** `path, line N` */
  readonly at: (line: number) => string
  readonly lossy: boolean
  /** The first entry of each type. */
  readonly entries: ReadonlyMap<string, Fields>
}

/** An object's members under their known keys. */
interface Fields {
  readonly line: number
  readonly known: ReadonlyMap<string, Member>
  /** About unknown and repeated keys. */
  readonly remarks: ReadonlyArray<{ readonly line: number; readonly remark: () => string }>
}

/**
 * Matches keys in any letter case, and takes repeated ones as the Go launcher does, so that a file means the same to
 * both: maps add up, null empties a list or a map and leaves text alone, and otherwise the last one counts.
 */
const fieldsOf = ({ line, members }: Members, keys: ReadonlyArray<string>): Fields => {
  const known = new Map<string, Member>()
  const remarks: Array<Fields["remarks"][number]> = []
  for (const member of members) {
    const { node } = member
    const key = member.key.toUpperCase().toLowerCase()
    const note = (remark: () => string): number => remarks.push({ line: member.line, remark })
    if (!keys.includes(key)) {
      note(() => {
        const meant = nearestKey(member.key, keys)
        return `unknown key ${quoted(withoutValue(member.key))} is ignored.${didYouMean(meant && `"${meant}"`)}`
      })
      continue
    }
    const earlier = known.get(key)?.node
    if (earlier) note(() => `"${key}" is given more than once. Merge them into one.`)
    if (node.kind === "scalar" && node.value === null) {
      if (earlier?.kind !== "scalar") known.delete(key)
    } else if (node.kind === "object" && earlier?.kind === "object") {
      for (const added of node.members) earlier.members.push(added)
    } else known.set(key, member)
  }
  return { line, known, remarks }
}

const warnOfKeys = ({ remarks }: Fields, at: ConfigFile["at"], findings: Findings): void => {
  for (const { line, remark } of remarks) if (!findings.isFull) findings.warn(`${at(line)}: ${remark()}`)
}

const entriesOf = (items: ReadonlyArray<Node>, at: ConfigFile["at"], findings: Findings): ConfigFile["entries"] => {
  const entries = new Map<string, Fields>()
  for (const item of items) {
    const fields = item.kind === "object" ? fieldsOf(item, ENTRY_KEYS) : undefined
    const type = fields?.known.get("runner-type")?.node
    if (fields === undefined || type?.kind !== "scalar") {
      if (fields) warnOfKeys(fields, at, findings)
      findings.warn(
        `${at(item.line)}: this entry is ignored: expected an object with a "runner-type", such as "javascript".`,
      )
    } else if (entries.has(String(type.value))) {
      findings.warn(
        `${at(item.line)}: a second entry for ${quoted(String(type.value))} is ignored. Merge it into the first.`,
      )
    } else entries.set(String(type.value), fields)
  }
  return entries
}

/** The config file's entries. Undefined, with an error among the findings, when the file can't be read that far. */
export const readConfigFile = (path: string, bytes: Buffer, findings: Findings): ConfigFile | undefined => {
  const at = (line: number): string => `${path}, line ${line}`
  const refuse = (...messages: ReadonlyArray<string>): undefined => {
    for (const message of messages) findings.error(message)
    return undefined
  }

  const decoded = decodeText(bytes)
  if (Either.isLeft(decoded)) return refuse(`Can't read the config file ${path}: ${decoded.left}.`)
  const { text, lossy } = decoded.right
  if (text.trim() === "") return refuse(`${path} is empty: expected ${FILE_FORM}.`)
  const parsed = parseJsonc(text)
  if (Either.isLeft(parsed)) {
    // In Shift JIS and its kin, the second byte of a character can read as a backslash.
    const hint = lossy ? " The file is in a legacy encoding, which may be the cause: save it as UTF-8." : ""
    return refuse(...parsed.left.map(({ line, problem }) => `${at(line)}: ${problem}.${hint}`))
  }

  const root = parsed.right
  const fields = root.kind === "object" ? fieldsOf(root, FILE_KEYS) : undefined
  if (fields) warnOfKeys(fields, at, findings)
  const list = fields?.known.get("task-runners")?.node
  if (list?.kind !== "list") {
    return refuse(
      `${at((list ?? root).line)}: "task-runners" is ${list ? "not a list" : "missing"}: expected ${FILE_FORM}.`,
    )
  }
  return { at, lossy, entries: entriesOf(list.items, at, findings) }
}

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
