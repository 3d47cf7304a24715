// Bundles src/ into dist/.
import { mkdirSync, rmSync, writeFileSync } from "node:fs"
import { join } from "node:path"
import { ensureDependencies, ROOT } from "./lib/project.mjs"

ensureDependencies()
const { build } = await import("esbuild")

const DIST = join(ROOT, "dist")
rmSync(DIST, { recursive: true, force: true })
mkdirSync(DIST)
writeFileSync(join(DIST, "package.json"), '{ "type": "commonjs" }\n')

await build({
  absWorkingDir: ROOT,
  entryPoints: { main: "src/main.ts" },
  outdir: DIST,
  bundle: true,
  minify: true,
  platform: "node",
  target: "node20",
  format: "cjs",
  mainFields: ["module", "main"],
  external: ["bufferutil", "utf-8-validate"],
  logLevel: "warning",
})

// The JSON Schema comes from the decoder, which has to be compiled before it can be asked.
const { outputFiles } = await build({
  absWorkingDir: ROOT,
  entryPoints: ["src/config/jsonSchema.ts"],
  bundle: true,
  format: "esm",
  write: false,
})
const { jsonSchema } = await import(`data:text/javascript,${encodeURIComponent(outputFiles[0].text)}`)
writeFileSync(join(DIST, "config.schema.json"), `${JSON.stringify(jsonSchema(), null, 2)}\n`)
