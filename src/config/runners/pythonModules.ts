// What is known of Python's modules. The runner also checks the imports that happen during a call, so a module that
// loads can still be refused at its first use.
import type { Host } from "../host.js"
import { namesIn, PYTHON_EXTERNAL, PYTHON_STDLIB, TRANSITIVE_IMPORTS, valueFor } from "./allowLists.js"
import type { Runner } from "./runner.js"

export interface Need {
  readonly name: string
  readonly list: string
  /** The calls that import it. */
  readonly calls: string
}

const standard = (name: string, calls: string): Need => ({ name, list: PYTHON_STDLIB, calls })
const external = (name: string, calls: string): Need => ({ name, list: PYTHON_EXTERNAL, calls })

/**
 * What the everyday calls of a module import, by the list that allows the module. The standard ones are as the runner of
 * n8n 2.27.4 has it, on Python 3.13. A package among these has to be allowed, but need not be installed.
 */
export const NEEDS: Readonly<Record<string, Readonly<Record<string, ReadonlyArray<Need>>>>> = {
  [PYTHON_STDLIB]: {
    datetime: [standard("time", "date.today() and strftime()"), standard("_strptime", "strptime()")],
    time: [standard("_strptime", "strptime()")],
    zoneinfo: [external("tzdata", "available_timezones() and any zone that the system lacks")],
    base64: [],
    collections: [],
    csv: [],
    // Only its rare "z" format imports more, which is _pydecimal.
    decimal: [],
    hashlib: [],
    json: [],
    math: [],
    random: [],
    re: [],
    urllib: [],
    uuid: [],
  },
  [PYTHON_EXTERNAL]: {
    pandas: [external("zstandard", "read_csv()"), external("xlsxwriter", "to_excel()")],
  },
}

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

/** What the calls of the modules in one of a runner's lists import. */
export const needsOf = (runner: Runner, list: string, host: Host): ReadonlyArray<Need & { readonly by: string }> => {
  const allowed = namesIn(valueFor(runner, list, host))
  return Object.entries(NEEDS[list] ?? {}).flatMap(([by, needs]) =>
    allowed.includes(by) ? needs.map((need) => ({ ...need, by })) : [],
  )
}

export const allowsTransitive = (runner: Runner, host: Host): boolean =>
  /^true$/i.test(valueFor(runner, TRANSITIVE_IMPORTS, host))

/** The warning for a list whose modules would be refused at a call, with the lists to use. The launcher widens none. */
export const lackingIn = (list: string, runner: Runner, host: Host): string | undefined => {
  const allowedIn = (each: string): ReadonlyArray<string> => namesIn(valueFor(runner, each, host))
  const lacking = needsOf(runner, list, host).filter(
    (need) => !allowedIn(need.list).some((name) => name === "*" || name === need.name),
  )
  if (lacking.length === 0) return undefined
  const refusals = lacking.map(({ by, calls, name }) => `${by} imports ${name} for ${calls}`)
  const lists = [...new Set(lacking.map((need) => need.list))].map((each) => {
    const added = lacking.flatMap((need) => (need.list === each ? need.name : []))
    return `${each}=${[...new Set([...allowedIn(each), ...added])].join()}`
  })
  return `The Python runner refuses calls that import a module which is not allowed: ${refusals.join("; ")}. If your Code nodes make those calls, use ${lists.join(" and ")}`
}
