import { existsSync, readdirSync, readFileSync } from "node:fs"
import { dirname, join } from "node:path"
import Ajv from "ajv"
import { parse } from "jsonc-parser"
import { describe, expect, test } from "vitest"
import { ROOT, readJson } from "../../scripts/lib/project.mjs"
import { Entry, File } from "../../src/config/schema.js"
import { RUNNER_VARIABLES } from "../../src/config/stockVariables.js"
import { VARIABLES } from "../../src/config/variables.js"
import { policyOf } from "../../src/domain/policy.js"
import { configure, entry, IMAGE, settingsOf } from "../support/host.js"
import { ROWS } from "../support/manual.js"

const reference = readFileSync(join(ROOT, "docs/configuration.md"), "utf8")
const section = (title) => reference.split(/^## /m).find((text) => text.startsWith(`${title}\n`))
const rows = (title) =>
  new Map([...section(title).matchAll(/^\| `([^`]+)` \| ([^|]*) \|/gm)].map(([, name, next]) => [name, next]))
const validate = new Ajv({ strict: false }).compile(readJson(ROOT, "dist/config.schema.json"))

describe("the configuration reference", () => {
  test("has a row for every variable, with its default", () => {
    const documented = rows("Variables")
    expect([...documented.keys()].sort()).toEqual(
      Object.values(VARIABLES)
        .map(({ name }) => name)
        .sort(),
    )
    for (const [key, { name, fallback }] of Object.entries(VARIABLES)) {
      const isInSeconds = key.endsWith("Ms") && !name.endsWith("_MS")
      const isPlain = typeof fallback === "string" || typeof fallback === "number"
      if (isPlain) expect(documented.get(name), name).toBe(`\`${isInSeconds ? fallback / 1000 : fallback}\``)
    }
    expect(documented.get(VARIABLES.deadlineMs.name)).toBe(`\`${policyOf(settingsOf()).deadlineMs / 1000}\``)
  })

  test("has a row for every key", () => {
    expect([...rows("The config file").keys()]).toEqual(Object.keys({ ...File.fields, ...Entry.fields }))
  })

  test("names every variable whose loss gets a warning", () => {
    const text = section("Variables that do not arrive")
    expect(RUNNER_VARIABLES.filter(({ name }) => !text.includes(`\`${name.toUpperCase()}\``))).toEqual([])
  })

  test("shows files that the launcher and the JSON Schema accept", () => {
    const files = [...reference.matchAll(/```jsonc?\n(.*?)```/gs)].map(([, file]) => file)
    expect(files.length).toBeGreaterThan(1)
    for (const file of files) {
      expect(configure({ file, files: IMAGE })).toMatchObject({ errors: [], warnings: [] })
      expect(validate(parse(file))).toBe(true)
    }
  })
})

describe("the JSON Schema", () => {
  test.each([
    [{ "health-check-server-port": 6001, args: null, "env-overrides": { A: 1, B: true, C: null } }, true],
    [{ "health-check-server-port": 70_000 }, false],
    [{ args: "a b" }, false],
    [{ "default-env": { A: [] } }, false],
    [{ cmd: "node" }, false],
  ])("agrees with the launcher on %j", (keys, isClean) => {
    const { errors, warnings } = configure({ entries: [entry(keys)] })
    expect(validate({ "task-runners": [entry(keys)] })).toEqual(isClean)
    expect(errors.length + warnings.length === 0).toEqual(isClean)
  })

  test("describes every key", () => {
    const { properties } = validate.schema.properties["task-runners"].items
    expect(Object.keys(properties).filter((key) => properties[key].description)).toEqual(Object.keys(Entry.fields))
  })
})

test("the words under which the troubleshooting page has its remedies are the launcher's", () => {
  const files = readdirSync(join(ROOT, "src"), { recursive: true }).filter((path) => path.endsWith(".ts"))
  const source = files.map((path) => readFileSync(join(ROOT, "src", path), "utf8")).join("\n")
  /** The launcher puts these together. */
  const composed = ["was answered with HTTP 5", "Stopping on SIGTERM"]
  const quoted = ROWS.flatMap(({ words }) => words)
  expect(quoted.length).toBeGreaterThan(40)
  expect(quoted.filter((words) => !source.includes(words))).toEqual(composed)
})

test("every link in the manual leads to a file, and to a heading in it", () => {
  const pages = ["README.md", ...readdirSync(join(ROOT, "docs")).map((name) => `docs/${name}`)].filter((name) =>
    name.endsWith(".md"),
  )
  const textOf = (page) => readFileSync(join(ROOT, page), "utf8")
  const anchorsOf = (page) =>
    [...textOf(page).matchAll(/^#+ (.*)/gm)].map(([, title]) =>
      title
        .toLowerCase()
        .replace(/[^\w -]/g, "")
        .replaceAll(" ", "-"),
    )
  const links = pages.flatMap((page) =>
    [...textOf(page).matchAll(/\]\((?!https:)([^)#]*)#?([^)]*)\)/g)].map(([, path, anchor]) => ({
      page,
      target: path ? join(dirname(page), path) : page,
      anchor,
    })),
  )
  const broken = links.filter(
    ({ target, anchor }) => !existsSync(join(ROOT, target)) || (anchor && !anchorsOf(target).includes(anchor)),
  )
  expect(links.length > 50).toBe(true)
  expect(broken).toEqual([])
})
