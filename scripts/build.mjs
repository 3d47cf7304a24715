// Builds dist/ from src/.
import { chmodSync, mkdirSync, rmSync, writeFileSync } from "node:fs"
import { join } from "node:path"
import { notices } from "./build/notices.mjs"
import { ensureDependencies, ROOT } from "./lib/project.mjs"

ensureDependencies()
const { bundle, bundlePreload, importSource } = await import("./build/bundle.mjs")

/** Every byte of the main bundle is parsed at start and stays in memory. */
const MAIN_BUDGET_BYTES = 460_000

/** Rare paths are bundles of their own, loaded on demand. Sharing code would put what they need into the main one. */
const ENTRY_POINTS = {
  main: "src/main.ts",
  parser: "src/cli/parser.ts",
  diagnose: "src/diagnose/diagnose.ts",
  sentry: "src/observe/sentry.ts",
}

const files = new Map()
const bundled = []
const siblings = Object.keys(ENTRY_POINTS).map((name) => `./${name}.js`)
let main = ""
for (const [name, entryPoint] of Object.entries(ENTRY_POINTS)) {
  const stays = name === "main"
  for (const { fileName, code, map, sources } of await bundle(name, entryPoint, { siblings, stays })) {
    // No comment points to the map, or Node could load it at start. src/observe/bug.ts reads it after a defect.
    files.set(fileName, code).set(`${fileName}.map`, map)
    bundled.push(...sources)
    if (stays) main += code
  }
}

if (main.length > MAIN_BUDGET_BYTES) {
  throw new Error(
    `The main bundle is ${main.length} bytes, over its budget of ${MAIN_BUDGET_BYTES}. Import less, or load it on demand.`,
  )
}
// One such character, as in a regular expression, makes V8 keep the whole source at two bytes a character.
const wide = /\P{ASCII}.{0,40}/u.exec(main)
if (wide) throw new Error(`The main bundle is not ASCII, at "${wide[0]}". Write the character as a \\u escape.`)

files.set("preload.js", await bundlePreload())
const { jsonSchema } = await importSource("src/config/jsonSchema.ts")
files.set("config.schema.json", `${JSON.stringify(jsonSchema(), null, 2)}\n`)
files.set("THIRD-PARTY-NOTICES.txt", notices(bundled))
files.set("package.json", '{ "type": "commonjs" }\n')

const dist = join(ROOT, "dist")
rmSync(dist, { recursive: true, force: true })
mkdirSync(dist)
for (const [name, text] of files) writeFileSync(join(dist, name), text)
chmodSync(join(dist, "main.js"), 0o755)
