// The advice on Python's allow-lists, and on what else keeps a runner or a package from working.
import { expect, test } from "vitest"
import { NEEDS } from "../../src/advice/pythonModules.js"
import { SAMPLES } from "../../src/diagnose/modules/samples.js"
import { configure, entry } from "../support/host.js"
import { withFurtherRemedies } from "../support/manual.js"

const STDLIB = "N8N_RUNNERS_STDLIB_ALLOW"
const EXTERNAL = "N8N_RUNNERS_EXTERNAL_ALLOW"
const PACKAGES = ["bs4", "numpy", "pandas", "requests"]

const python = (variables, options) =>
  configure({
    types: ["python"],
    entries: [entry({ "runner-type": "python", "env-overrides": variables })],
    purpose: "check",
    ...options,
  })

const listsIn = (advice) =>
  Object.fromEntries([...advice.matchAll(/(N8N_RUNNERS_\w+_ALLOW)=(\S+)/g)].map(([, list, names]) => [list, names]))

test("every module with needs has a sample", () => {
  expect([...SAMPLES.keys()]).toEqual(expect.arrayContaining([...NEEDS.keys()]))
})

test("for every pair of known modules, the advice is one warning, and following it ends the warning", () => {
  const modules = [...SAMPLES.keys()]
  const pairs = modules.flatMap((first, index) => modules.slice(index + 1).map((second) => [first, second]))
  for (const pair of pairs) {
    const own = {
      [STDLIB]: pair.filter((name) => !PACKAGES.includes(name)).join(),
      [EXTERNAL]: pair.filter((name) => PACKAGES.includes(name)).join(),
    }
    const { warnings } = python(own)
    expect(warnings, pair.join()).toHaveLength(Number(pair.some((name) => NEEDS.has(name))))
    expect(python({ ...own, ...listsIn(warnings[0] ?? "") }).warnings, pair.join()).toEqual([])
  }
})

test.each([
  ["datetime,time,_strptime", "", STDLIB, ["datetime", "_datetime"]],
  ["collections", "pandas", STDLIB, ["collections", "abc", "time", "_strptime"]],
  ["", "pandas", EXTERNAL, ["pandas", "numpy", "openpyxl", "dateutil"]],
])("the lists %j and %j are advised more for %s", (standard, external, list, names) => {
  const [advice] = python({ [STDLIB]: standard, [EXTERNAL]: external }).warnings
  expect(listsIn(advice)[list].split(",")).toEqual(expect.arrayContaining(names))
})

test("abc is not advised for pandas alone", () => {
  expect(python({ [EXTERNAL]: "pandas" }).warnings.join()).not.toMatch(/\babc\b/)
})

test("with transitive imports allowed, only what a task's own call imports is advised", () => {
  const [advice] = python({ [EXTERNAL]: "pandas,requests", N8N_RUNNERS_ALLOW_TRANSITIVE_IMPORTS: "true" }).warnings
  expect(listsIn(advice)).toEqual({ [STDLIB]: "time,_strptime", [EXTERNAL]: "pandas,requests,numpy" })
})

test.each([
  ["json", [expect.stringMatching(/N8N_RUNNERS_STDLIB_ALLOW=\*.*subprocess/)]],
  ["*", []],
])("any package, beside the standard list %j, gets the warnings %j", (standard, warnings) => {
  expect(python({ [STDLIB]: standard, [EXTERNAL]: "*" }).warnings.map(withFurtherRemedies)).toEqual(warnings)
})

test("a launcher that serves does not warn of packages alone", () => {
  expect(python({ [EXTERNAL]: "pandas" }, { purpose: "serve" }).warnings).toEqual([])
})

test("Python with no folder to write to gets a warning that names them, and a TMPDIR ends it", () => {
  const readOnly = ["/tmp", "/var/tmp", "/usr/tmp", "/home"]
  expect(python({}, { readOnly }).warnings.map(withFurtherRemedies)).toEqual([
    expect.stringMatching(/none of \/tmp, \/var\/tmp.*TMPDIR/),
  ])
  expect(python({ TMPDIR: "/scratch" }, { readOnly }).warnings).toEqual([])
})

test.each([
  ["python", "/srv/node_modules/@n8n/task-runner-python/.venv/bin/python"],
  ["javascript", "/usr/lib/node_modules/n8n/package.json"],
])("a %s runner that the user can't reach is not said to be missing", (type, path) => {
  const { errors } = configure({ file: null, types: [type], forbidden: [path] })
  expect(errors).toEqual([expect.stringContaining(`no permission to reach ${path}`)])
  expect(errors[0]).not.toContain("Install the runner")
})
