// What the trial can say of packages beyond their loading: which copy a task gets, and what stays untried.

import { allowsTransitive, IMPORT_NAMES, NEEDS } from "../../advice/pythonModules.js"
import { type Finding, quoted } from "../../config/findings.js"
import type { Host } from "../../config/host.js"
import { namesIn, type Runner, valueFor } from "../../config/Runner.js"
import { PYTHON_EXTERNAL, TRANSITIVE_IMPORTS } from "../../config/stockVariables.js"
import type { Language } from "../tasks.js"
import { isInNode } from "./explain.js"
import type { Copy, Opinion } from "./interpreter.js"
import { topOf } from "./needs.js"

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
