// Why a module that is allowed can't be loaded, and the remedy.

import { isBuiltin } from "node:module"
import { IMPORT_NAMES, type Need } from "../../advice/pythonModules.js"
import { type Finding, quoted } from "../../config/findings.js"
import { NODE_BUILTIN, NODE_EXTERNAL, TRANSITIVE_IMPORTS } from "../../config/stockVariables.js"
import { wordingOf } from "../../observe/describeCause.js"
import { countsOnlyAtEnd, matchesIn } from "../../outside/outputPatterns.js"
import type { Language } from "../tasks.js"
import type { Opinion } from "./interpreter.js"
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
