// Builds dist/ from src/.
import { chmodSync, mkdirSync, rmSync, writeFileSync } from "node:fs"
import { join } from "node:path"
import { notices } from "./build/notices.mjs"
import { ensureDependencies, ROOT } from "./lib/project.mjs"

ensureDependencies()
const { bundle, importSource } = await import("./build/bundle.mjs")

/** Every byte of the main bundle is parsed at start and stays in memory. */
const MAIN_BUDGET_BYTES = 370_000

/** Rare paths are bundles of their own, loaded on demand. Sharing code would put what they need into the main one. */
const ENTRY_POINTS = { "main.js": "src/main.ts", "parser.js": "src/cli/parser.ts", "sentry.js": "src/output/sentry.ts" }

const files = new Map()
const bundled = []
const siblings = Object.keys(ENTRY_POINTS).map((name) => `./${name}`)
for (const [name, entryPoint] of Object.entries(ENTRY_POINTS)) {
  const { code, sources } = await bundle(entryPoint, siblings)
  files.set(name, code)
  bundled.push(...sources)
}

const main = files.get("main.js")
if (main.length > MAIN_BUDGET_BYTES) {
  throw new Error(
    `dist/main.js is ${main.length} bytes, over its budget of ${MAIN_BUDGET_BYTES}. Import less, or load it on demand.`,
  )
}
// One such character, as in a regular expression, makes V8 keep the whole source at two bytes a character.
const wide = /\P{ASCII}.{0,40}/u.exec(main)
if (wide) throw new Error(`dist/main.js is not ASCII, at "${wide[0]}". Write the character as a \\u escape.`)

const { jsonSchema } = await importSource("src/config/jsonSchema.ts")
files.set("config.schema.json", `${JSON.stringify(jsonSchema(), null, 2)}\n`)
files.set("main.js", `#!/usr/bin/env node\n${main}`)
files.set("THIRD-PARTY-NOTICES.txt", notices(bundled))
files.set("package.json", '{ "type": "commonjs" }\n')

const dist = join(ROOT, "dist")
rmSync(dist, { recursive: true, force: true })
mkdirSync(dist)
for (const [name, text] of files) writeFileSync(join(dist, name), text)
chmodSync(join(dist, "main.js"), 0o755)
