// What the trial says of an allowed module: why it can't be loaded, which copy a task gets, and what stays untried.

import { isBuiltin } from "node:module"
import { allowsTransitive, IMPORT_NAMES, NEEDS, type Need } from "../../advice/pythonModules.js"
import { type Finding, quoted } from "../../config/findings.js"
import type { Host } from "../../config/host.js"
import { namesIn, type Runner, valueFor } from "../../config/Runner.js"
import { NODE_BUILTIN, NODE_EXTERNAL, PYTHON_EXTERNAL, TRANSITIVE_IMPORTS } from "../../config/stockVariables.js"
import { wordingOf } from "../../observe/describeRun.js"
import { countsOnlyAtEnd, matchesIn } from "../../outside/outputPatterns.js"
import type { Language } from "../tasks.js"
import type { Copy, Opinion } from "./interpreter.js"
import { OWN_PARTS, refusalIn, topOf } from "./needs.js"

/** Node has these only under "node:". The runner's Node may be newer than this one. */
const NEEDS_PREFIX = ["sqlite", "test", "test/reporters", "sea"]

export interface Failure {
  readonly name: string
  /** The runner's words, or else the interpreter's. */
  readonly complaint: string
}

export interface ModuleFacts {
  readonly language: Language
  /** The allowed modules that have loaded. */
  readonly loaded: ReadonlyArray<string>
  readonly opinion: Opinion | undefined
  /** The runner gets the variable that would allow whatever a package imports by name. */
  readonly allowsTransitive: boolean
}

const error = (message: string): Finding => ({ level: "error", message })

/** The JavaScript runner looks a name up in one list only: by whether Node has it built in. */
export const isInNode = (name: string): boolean => name.startsWith("node:") || isBuiltin(name)

/** How the JavaScript runner words a refusal. */
export const refusalOf = (name: string): string => `Module '${name}' is disallowed`

const explainNodeRefusal = (name: string): string => {
  if (NEEDS_PREFIX.includes(name))
    return `Node has ${quoted(name)} only as "node:${name}". Write node:${name} in ${NODE_BUILTIN}, and in require().`
  if (name.startsWith("node:") && !isBuiltin(name))
    return `${quoted(name)} is refused. It belongs in ${NODE_BUILTIN}, and needs a Node that has it.`
  return isInNode(name)
    ? `${quoted(name)} in ${NODE_EXTERNAL} is built into Node. Move it to ${NODE_BUILTIN}.`
    : `${quoted(name)} in ${NODE_BUILTIN} is not built into Node. If it is a package, move it to ${NODE_EXTERNAL}.`
}

const explainPythonRefusal = (
  name: string,
  { name: module, list }: Need,
  { allowsTransitive }: ModuleFacts,
): string => {
  const about = `A task that imports ${quoted(name)} is refused`
  if (module === "") return `${about}, because ${OWN_PARTS}`
  if (module === name) return `${about}, because the runner looks for it in the other list. Move it to ${list}.`
  if (module === topOf(name))
    return `${about}, because the runner looks up only top-level names. Allow ${module} in ${list} in its place.`
  const otherWay = allowsTransitive
    ? `This runner ignores ${TRANSITIVE_IMPORTS}, which n8n has from about 2.28.`
    : `From about n8n 2.28, ${TRANSITIVE_IMPORTS}=true in the runner's "env-overrides" allows such imports too.`
  return `${about} over ${quoted(module)}, which that package imports. Allow that in ${list}. The warning above says what else it takes. ${otherWay}`
}

export const isMissing = ({ name, complaint }: Failure): boolean =>
  [`Cannot find module '${name}'`, `No module named '${name}'`, `No module named '${topOf(name)}'`].some((words) =>
    complaint.includes(words),
  )

const explainMissing = (name: string, { language, loaded, opinion }: ModuleFacts): Finding => {
  const about = `The allowed module ${quoted(name)}`
  const found = opinion?.modules.find((module) => module.name === name)?.imports ?? []
  const usual = language === "python" ? IMPORT_NAMES.get(name.toLowerCase()) : undefined
  const working = [...found, usual].find((other) => other !== undefined && loaded.includes(other))
  if (working !== undefined)
    return {
      level: "warn",
      message: `${about} is the name of a distribution, and has no effect. Tasks import it as ${working}, which is allowed. Take ${name} off the list.`,
    }
  if (found.length > 0)
    return error(`${about} is the name of a distribution. Allow its import name in its place: ${found.join(",")}`)
  const where = opinion
    ? `It was looked for in: ${opinion.paths.join(", ")}. Install it there`
    : "Install it where the runner looks"
  const hint = usual
    ? ` The list takes the name that is imported, which for this distribution is ${usual}.`
    : " The list takes the names that are imported, which may differ from those that pip installs."
  return error(`${about} is not installed. ${where}, or take it off the list.${language === "python" ? hint : ""}`)
}

const ONLY_INSECURE =
  'A package that is named in NODE_FUNCTION_ALLOW_EXTERNAL and still does so works only in insecure mode, which takes the guards off every task: put N8N_RUNNERS_INSECURE_MODE=true in "env-overrides" in the config file, with "args" that have only the script.'

/** The cause and the remedy of an error in loading a module that a list names, if they are known. */
export const remedyIn = (error: string): string | undefined => {
  const cause = matchesIn([error]).find((match) => !countsOnlyAtEnd(match.cause))?.cause
  if (cause === undefined) return undefined
  const [what, remedy] = wordingOf(cause)
  return `${what} ${cause === "frozen" ? ONLY_INSECURE : remedy}`
}

export const explainModule = (failure: Failure, facts: ModuleFacts): Finding => {
  const { name, complaint } = failure
  if (name === "*") return error(`"*" has to stand alone in an allow-list. Remove either it or the other names.`)
  if (complaint.includes(refusalOf(name))) return error(explainNodeRefusal(name))
  const refusal = refusalIn(complaint)
  if (refusal) return error(explainPythonRefusal(name, refusal, facts))
  if (isMissing(failure)) return explainMissing(name, facts)
  const remedy = remedyIn(complaint)
  return error(`The allowed module ${quoted(name)} fails to load: ${complaint}${remedy ? `. ${remedy}` : ""}`)
}

const MAX_SHOWN = 100

/** The modules that may be allowed without being installed, because an allowed one only tries to import them. */
export const optionalModules = (
  allowed: ReadonlyArray<string>,
  loaded: ReadonlyArray<string>,
  opinion: Opinion | undefined,
): ((name: string) => boolean) => {
  const packages = new Map(Object.entries(opinion?.packages ?? {}))
  const known = [
    ...allowed.flatMap((module) => NEEDS.get(module) ?? []).map(({ name }) => name),
    ...loaded
      .flatMap((name) => packages.get(topOf(name)) ?? [])
      .map((name) => IMPORT_NAMES.get(name) ?? name.replaceAll("-", "_")),
  ]
  return (name) => known.includes(name)
}

export const LOADING_ONLY =
  "calls into a package. The trial proves loading only, and a package that loads may still fail in n8n's sandbox"

/** What the trial leaves untried in Python. */
export const untriedCalls = (runner: Runner, host: Host): string | undefined => {
  const names = namesIn(valueFor(runner, PYTHON_EXTERNAL, host))
  if (names.length === 0 || names.includes("*")) return undefined
  return allowsTransitive(runner, host)
    ? `other ${LOADING_ONLY}`
    : `other ${LOADING_ONLY}, or need more modules. Add each that a task is refused over to ${PYTHON_EXTERNAL}, installed or not. From about n8n 2.28, ${TRANSITIVE_IMPORTS}=true in the runner's "env-overrides" allows most of them`
}

/** The warning for the list "*", which names nothing to load. */
export const untriedPackages = (runner: Runner, opinion: Opinion | undefined, host: Host): ReadonlyArray<Finding> => {
  if (namesIn(valueFor(runner, PYTHON_EXTERNAL, host)).join() !== "*") return []
  const names = Object.keys(opinion?.packages ?? {})
  const shown = names.slice(0, MAX_SHOWN).join(", ") + (names.length > MAX_SHOWN ? ", ..." : "")
  const installed = opinion
    ? `Installed where the runner looks: ${shown || "none"}. If one is missing, install it with the runner's own Python.`
    : "The runner's command is not Python itself, so the trial can't see which are installed."
  return [
    {
      level: "warn",
      message: `${PYTHON_EXTERNAL} is "*", which allows every package, so none was tried. ${installed} To have packages tried, name them.`,
    },
  ]
}

const describeCopy = ({ version, folder }: Copy): string => `${version ?? "of no known version"} in ${folder}`

const copiesOf = (name: string, language: Language, opinion: Opinion | undefined): ReadonlyArray<Copy> =>
  language === "javascript" && isInNode(name) ? [] : (new Map(Object.entries(opinion?.copies ?? {})).get(name) ?? [])

/** The version and folder of each package among the `loaded` modules. */
export const describePackages = (
  loaded: ReadonlyArray<string>,
  language: Language,
  opinion: Opinion | undefined,
): ReadonlyArray<string> =>
  loaded.flatMap((name) =>
    copiesOf(name, language, opinion)
      .slice(0, 1)
      .map((copy) => `${name} ${describeCopy(copy)}`),
  )

/** A warning for each package of the user's that another version hides. */
export const hiddenCopies = (
  loaded: ReadonlyArray<string>,
  language: Language,
  opinion: Opinion | undefined,
): ReadonlyArray<Finding> =>
  loaded.flatMap((name) => {
    const [used, ...others] = copiesOf(name, language, opinion)
    const hidden = others.find(({ isUsers, version }) => isUsers && version !== used?.version)
    if (used === undefined || hidden === undefined) return []
    const remedy =
      language === "python"
        ? "To use the hidden one, install that version with the runner's own Python."
        : `To use the hidden one, install it under another name, as with "npm install my-copy@npm:${name}@${hidden.version}". Then allow and require that name.`
    return {
      level: "warn",
      message: `Tasks get ${quoted(name)} ${describeCopy(used)}, which hides ${describeCopy(hidden)}. ${remedy}`,
    }
  })
