import * as Either from "effect/Either"
import { BUILT_IN_TYPES, builtIn, filledIn, whyNoBuiltIn } from "./builtins.js"
import { type ConfigFile, decodeEntry, type Located, readConfigFile } from "./configFile.js"
import { type Findings, quoted } from "./findings.js"
import { type Host, whyUnreadable } from "./host.js"
import type { Runner } from "./Runner.js"
import { type Entry, FORMS } from "./schema.js"
import { entryRemedy } from "./suggest.js"
import { DEFAULT_CONFIG_PATH, VARIABLES } from "./variables.js"

type Described = Located & Pick<Runner, "source">

/** "absent" only at the default path, where the built-in runners then serve alone. */
const openFile = (path: string, host: Host, findings: Findings): ConfigFile | "absent" | undefined => {
  const bytes = host.read(path)
  if (Either.isRight(bytes)) return readConfigFile(path, bytes.right, findings)
  if (bytes.left === "ENOENT" && path === DEFAULT_CONFIG_PATH) return "absent"
  findings.error(`Can't read the config file ${path}: ${whyUnreadable(bytes.left)}.`)
  return undefined
}

const asBuiltIn = (entry: Entry): Described => ({
  entry,
  invalid: new Set(),
  about: (key) => `"${key}" of the built-in ${entry["runner-type"]} runner`,
  source: "built-in",
})

const fromBuiltIn = (type: string, host: Host, findings: Findings): Described | undefined => {
  const entry = builtIn(type, host)
  if (entry) return asBuiltIn(entry)
  const { cause, remedy } = whyNoBuiltIn(type, host)
  findings.error(
    `No runner of type ${quoted(type)}: there is no file at ${DEFAULT_CONFIG_PATH}, and ${cause}. ${remedy}, or set ${VARIABLES.configPath.name}.`,
  )
  return undefined
}

const fromFile = (
  type: string,
  file: ConfigFile,
  path: string,
  host: Host,
  findings: Findings,
): Described | undefined => {
  const fields = file.entries.get(type)
  if (fields === undefined) {
    const stock = builtIn(type, host)
    if (stock) {
      findings.warn(
        `${path} has no entry for runner type ${quoted(type)}, so its built-in runner serves, with its default allow-lists. ${entryRemedy(type, [...file.entries.keys()])}`,
      )
      return asBuiltIn(stock)
    }
    const others = [...file.entries.keys()].slice(0, 10).map(quoted).join(", ") || "none"
    const noBuiltIn = BUILT_IN_TYPES.includes(type)
      ? ` No built-in runner can serve, because ${whyNoBuiltIn(type, host).cause}.`
      : ""
    findings.error(
      `${path} has no entry for runner type ${quoted(type)}; it has ${others}. Add one, or correct the argument.${noBuiltIn}`,
    )
    return undefined
  }
  const located = decodeEntry(type, fields, file, findings)
  if (located.entry.command || located.invalid.has("command")) return { ...located, source: "config file" }
  const base = builtIn(type, host)
  if (base) return { ...located, entry: filledIn(located.entry, base), source: "config file over built-in" }
  findings.error(
    `${located.about("command")} is missing, and ${whyNoBuiltIn(type, host).cause}: expected ${FORMS.command}.`,
  )
  return { ...located, source: "config file" }
}

const everyType = (file: ConfigFile | "absent", host: Host): ReadonlyArray<string> => {
  const types = file === "absent" ? BUILT_IN_TYPES.filter((type) => builtIn(type, host)) : [...file.entries.keys()]
  // With no type at all, the error for javascript says what is missing.
  return types.length > 0 ? types : ["javascript"]
}

/** The entry of each requested type, or of every configured one: from the file, from a built-in runner, or from both. */
export const findEntries = (
  requested: ReadonlyArray<string>,
  path: string,
  host: Host,
  findings: Findings,
): { readonly hasFile: boolean; readonly described: ReadonlyArray<Described> } => {
  const file = openFile(path, host, findings)
  if (file === undefined) return { hasFile: true, described: [] }
  const types = requested.length > 0 ? [...new Set(requested)] : everyType(file, host)
  const describe = (type: string): Described | undefined =>
    file === "absent" ? fromBuiltIn(type, host, findings) : fromFile(type, file, path, host, findings)
  return { hasFile: file !== "absent", described: types.flatMap((type) => describe(type) ?? []) }
}
