// What Python modules need on the allow-lists. The runner checks the imports that happen during a call. It also unloads
// every module that is not allowed, which can crash one that is. This is as the runner of n8n 2.27.4 has it, on Python
// 3.13. --trial does not go by this table, but runs each module's sample.

import type { Host } from "../config/host.js"
import { namesIn, type Runner, valueFor } from "../config/Runner.js"
import { PYTHON_EXTERNAL, PYTHON_STDLIB, TRANSITIVE_IMPORTS } from "../config/stockVariables.js"
import { VARIABLES } from "../config/variables.js"

export const PYTHON_LISTS = [PYTHON_STDLIB, PYTHON_EXTERNAL] as const
type PythonList = (typeof PYTHON_LISTS)[number]
export type Lists = Readonly<Record<PythonList, ReadonlyArray<string>>>

/** A name that has to be on a list. A package has to be allowed, but need not be installed. */
export interface Need {
  readonly name: string
  readonly list: PythonList
  /** A package's own code imports it by name, which a runner that allows transitive imports does not check. */
  readonly isTransitive?: boolean
  /** The name is needed only while that module is allowed too. */
  readonly beside?: string
}

const standard = (...names: ReadonlyArray<string>): ReadonlyArray<Need> =>
  names.map((name) => ({ name, list: PYTHON_STDLIB }))
const external = (...names: ReadonlyArray<string>): ReadonlyArray<Need> =>
  names.map((name) => ({ name, list: PYTHON_EXTERNAL }))
const transitive = (...groups: ReadonlyArray<ReadonlyArray<Need>>): ReadonlyArray<Need> =>
  groups.flat().map((need) => ({ ...need, isTransitive: true }))

/** charset_normalizer tries these to tell a text's encoding. */
const CODECS = standard("encodings", ...["cn", "hk", "iso2022", "jp", "kr", "tw"].map((name) => `_codecs_${name}`))

/** The modules whose everyday calls need more than the module itself. */
export const NEEDS: ReadonlyMap<string, ReadonlyArray<Need>> = new Map([
  ["datetime", standard("time", "_strptime", "_datetime")],
  ["time", standard("_strptime")],
  ["zoneinfo", external("tzdata")],
  ["bs4", transitive(CODECS)],
  ["requests", transitive(external("chardet", "charset_normalizer", "certifi"), CODECS)],
  [
    "pandas",
    [
      ...external("numpy"),
      ...standard("time"),
      { name: "abc", list: PYTHON_STDLIB, beside: "collections" },
      ...transitive(external("dateutil", "pytz", "numexpr", "bottleneck", "zstandard", "xlsxwriter", "openpyxl")),
    ],
  ],
])

/** The distributions that people most often list in place of their import names. */
export const IMPORT_NAMES: ReadonlyMap<string, string> = new Map([
  ["beautifulsoup4", "bs4"],
  ["opencv-python", "cv2"],
  ["pillow", "PIL"],
  ["pyjwt", "jwt"],
  ["pysocks", "socks"],
  ["python-dateutil", "dateutil"],
  ["python-docx", "docx"],
  ["pyyaml", "yaml"],
  ["scikit-learn", "sklearn"],
])

export const listsOf = (runner: Runner, host: Host): Lists => ({
  [PYTHON_STDLIB]: namesIn(valueFor(runner, PYTHON_STDLIB, host)),
  [PYTHON_EXTERNAL]: namesIn(valueFor(runner, PYTHON_EXTERNAL, host)),
})

/** The modules that the lists name. */
export const namedIn = (lists: Lists): ReadonlyArray<string> =>
  PYTHON_LISTS.flatMap((list) => lists[list]).filter((name) => name !== "*")

export const allowsTransitive = (runner: Runner, host: Host): boolean =>
  /^true$/i.test(valueFor(runner, TRANSITIVE_IMPORTS, host))

const isAllowed = (lists: Lists, { name, list }: Need): boolean =>
  lists[list].includes("*") || lists[list].includes(name)

export const withNeeds = (lists: Lists, needs: ReadonlyArray<Need>): Lists => {
  const widened = (list: PythonList): ReadonlyArray<string> => {
    const lacking = needs.filter((need) => need.list === list && !isAllowed(lists, need))
    return [...new Set([...lists[list], ...lacking.map(({ name }) => name)])]
  }
  return { [PYTHON_STDLIB]: widened(PYTHON_STDLIB), [PYTHON_EXTERNAL]: widened(PYTHON_EXTERNAL) }
}

/** What the table says that a module needs, and the lists lack. */
const lackedBy = (module: string, lists: Lists, hasTransitive: boolean): ReadonlyArray<Need> =>
  (NEEDS.get(module) ?? []).filter(
    (need) =>
      !isAllowed(lists, need) &&
      !(need.isTransitive && hasTransitive) &&
      (need.beside === undefined || lists[PYTHON_STDLIB].includes(need.beside)),
  )

/** The lists with all that the table says their modules need, and that those need in turn. */
export const completed = (lists: Lists, hasTransitive: boolean): Lists => {
  const lacking = namedIn(lists).flatMap((module) => lackedBy(module, lists, hasTransitive))
  return lacking.length === 0 ? lists : completed(withNeeds(lists, lacking), hasTransitive)
}

/** How to get from a runner's lists to wider ones. It ends with those, so that they can be pasted. */
export const describeLists = (runner: Runner, before: Lists, after: Lists): string => {
  const changed = PYTHON_LISTS.filter((list) => after[list].length > before[list].length)
  const overridden = changed.filter((list) => runner.env.get(list)?.origin === "env-overrides")
  const place =
    overridden.length === 0
      ? ""
      : ` (in the config file's "env-overrides", or on the launcher with their names in ${VARIABLES.passEnv.name})`
  return `use these lists${place}: ${changed.map((list) => `${list}=${after[list].join()}`).join(" and ")}`
}

/** The one warning for all that the table says a runner's lists lack. The launcher widens no list itself. */
export const describeLacking = (runner: Runner, host: Host): string | undefined => {
  const lists = listsOf(runner, host)
  const hasTransitive = allowsTransitive(runner, host)
  const reasons = namedIn(lists).flatMap((module) => {
    const names = lackedBy(module, lists, hasTransitive).map(({ name }) => name)
    return names.length === 0 ? [] : `${module} needs ${names.join(", ")}`
  })
  if (reasons.length === 0) return undefined
  const advice = describeLists(runner, lists, completed(lists, hasTransitive))
  return `On the Python runner, some everyday calls are refused or crash unless more modules are allowed: ${reasons.join("; ")}. If your Code nodes make such calls, ${advice}`
}

/** Whether a standard module is among those that lack something. */
export const lacksForStandard = (runner: Runner, host: Host): boolean => {
  const lists = listsOf(runner, host)
  return lists[PYTHON_STDLIB].some((module) => lackedBy(module, lists, false).length > 0)
}
