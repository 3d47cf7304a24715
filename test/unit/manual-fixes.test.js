// Each fix in the manual that sets a variable for a runner, applied as it is written beside the stock image's config file.
import { readdirSync, readFileSync } from "node:fs"
import { join } from "node:path"
import { expect, test } from "vitest"
import { ROOT } from "../../scripts/lib/project.mjs"
import { STOCK_ENTRIES } from "../../scripts/stand-ins/stockFile.mjs"
import { RUNNER_VARIABLES } from "../../src/config/stockVariables.js"
import { configure } from "../support/host.js"

const PASS_ENV = "N8N_RUNNERS_LAUNCHER_PASS_ENV"
/** The launcher is the one that reads these, where the manual names them. */
const FOR_THE_LAUNCHER = ["N8N_RUNNERS_HEALTH_CHECK_SERVER_HOST", "N8N_VERSION", "NODE_USE_ENV_PROXY"]
/** There is no image in that section, and so no stock file. */
const WITHOUT_IMAGE = /^### Python on a plain host$.*?(?=^## )/ms
/** These rows of the reference say what a runner gets or reads, and are no fixes. */
const REFERENCE_ROW = /^\| (`default-env`|Both runners) \|/
const VERB = "\\b(?:[Ss]et|[Rr]aise|[Ll]ower|[Gg]ive|[Pp]ut|[Nn]ame|[Uu]se)\\b"

/** A page's code blocks, table rows, list items and paragraphs. */
const passagesOf = (page) =>
  readFileSync(join(ROOT, page), "utf8")
    .replace(WITHOUT_IMAGE, "")
    .split(/(```.*?```)/s)
    .flatMap((part) => (part.startsWith("```") ? part : part.split(/\n\n|\n(?=\| |- )/)))
    .filter((passage) => !REFERENCE_ROW.test(passage))
    .map((passage) => (passage.startsWith("```") ? passage : passage.replaceAll("\n", " ")))

/** Whether a passage assigns the variable, or has a sentence that says to set it. */
const sets = (passage, name) =>
  new RegExp(`\\b${name}(=|"?: )|${VERB}[^.|]*\`${name}\``).test(passage.replace(/\]\([^)]*\)/g, "]"))

/** Whether a passage passes the variable on: in a list that it gives, or in words. */
function passesOn(passage, name) {
  const [, list] = new RegExp(`${PASS_ENV}(?:=|: )([\\w,]+)`).exec(passage) ?? []
  return list ? list.split(",").includes(name) : passage.includes(PASS_ENV)
}

const pages = ["README.md", ...readdirSync(join(ROOT, "docs")).map((name) => `docs/${name}`)]
const fixes = pages
  .filter((page) => page.endsWith(".md"))
  .flatMap((page) =>
    passagesOf(page).flatMap((passage) =>
      RUNNER_VARIABLES.filter(({ name }) => !FOR_THE_LAUNCHER.includes(name) && sets(passage, name)).map(
        (variable) => ({ page, passage, ...variable }),
      ),
    ),
  )

test("the search of the manual finds its fixes that name a variable", () => {
  const names = fixes.map(({ name }) => name)
  expect(names).toEqual(expect.arrayContaining(["N8N_RUNNERS_MAX_PAYLOAD", "N8N_RUNNERS_INSECURE_MODE", "HTTPS_PROXY"]))
  expect(fixes.length).toBeGreaterThan(25)
})

test.for(fixes)("$name arrives when it is set as $page says", ({ passage, name, readBy, number }) => {
  const value = number ? "77" : "followed"
  const isPassedOn = passesOn(passage, name)
  const isInFile = !isPassedOn && passage.includes("env-overrides")
  const entries = STOCK_ENTRIES.map((entry) => ({
    ...entry,
    "env-overrides": { ...entry["env-overrides"], ...(isInFile && { [name]: value }) },
  }))
  const env = { ...(!isInFile && { [name]: value }), ...(isPassedOn && { [PASS_ENV]: name }) }
  const { runners } = configure({ entries, env, types: readBy ? [readBy] : ["javascript", "python"] })
  for (const runner of runners) expect(runner.env.get(name)?.value, passage).toBe(value)
})
