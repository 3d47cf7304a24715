// How one entry point becomes a bundle. Each unusual step saves idle memory.
import { mkdirSync } from "node:fs"
import { join } from "node:path"
import { build } from "esbuild"
import { ROOT } from "../lib/project.mjs"
import { link } from "./link.mjs"

const COMMON = {
  absWorkingDir: ROOT,
  bundle: true,
  write: false,
  metafile: true,
  platform: "node",
  target: "node20",
  mainFields: ["module", "main"],
  logLevel: "warning",
}

const DIST = join(ROOT, "dist")

/** Takes the client alone from `ws`, and loads TLS and zlib at their first use: a plain connection needs neither. */
const leanWs = {
  name: "lean-ws",
  setup(bundler) {
    bundler.onResolve({ filter: /^ws$/ }, () => ({ path: join(ROOT, "node_modules/ws/lib/websocket.js") }))
    bundler.onResolve({ filter: /^(node:)?(https|tls|zlib|stream\/promises)$/ }, ({ path, namespace }) =>
      namespace === "lazy" ? { external: true } : { path, namespace: "lazy" },
    )
    bundler.onLoad({ filter: /./, namespace: "lazy" }, ({ path }) => ({
      contents: `module.exports = new Proxy({}, { get: (_, name) => require("${path}")[name] })`,
    }))
  },
}

async function minify({ fileName, code, sources }, external, stays) {
  const { outputFiles, metafile } = await build({
    ...COMMON,
    stdin: { contents: code, resolveDir: DIST, sourcefile: "linked.js" },
    outfile: join(DIST, fileName),
    sourcemap: "external",
    sourcesContent: false,
    minify: true,
    format: "cjs",
    banner: { js: fileName === "main.js" ? "#!/usr/bin/env node" : "" },
    external: [...external, "bufferutil", "utf-8-validate"],
    // Without this, `ws` would search the folders above for those two native add-ons, and run whatever it found.
    define: { "process.env.WS_NO_BUFFER_UTIL": "true", "process.env.WS_NO_UTF_8_VALIDATE": "true" },
    plugins: stays ? [leanWs] : [],
  })
  const map = JSON.parse(outputFiles[0].text)
  return {
    fileName,
    code: outputFiles[1].text,
    map: JSON.stringify({ version: 3, sources: map.sources, names: map.names, mappings: map.mappings }),
    sources: [...sources, ...Object.keys(metafile.inputs)],
  }
}

/**
 * Gives the files of a bundle, each with its minified code, its source map, and the source files that have a part in
 * it. `siblings` are imports that stay imports. A bundle that `stays` in memory is worth the steps that keep it small.
 */
export async function bundle(name, entryPoint, { siblings, stays }) {
  // esbuild resolves imports from there, which it does only in a folder that exists.
  mkdirSync(DIST, { recursive: true })
  const files = await link(name, entryPoint, { siblings, inParts: stays })
  const external = [...siblings, ...files.map(({ fileName }) => `./${fileName}`)]
  return Promise.all(files.map((file) => minify(file, external, stays)))
}

/** The preload runs in other people's process, so it stays one file that can be read. */
export async function bundlePreload() {
  const banner = {
    js: "// Built from src/preload/inside of task-runner-launcher. Its docs/security.md says what this does.",
  }
  const { outputFiles } = await build({ ...COMMON, entryPoints: ["src/preload/inside/main.ts"], format: "cjs", banner })
  return outputFiles[0].text
}

/** Compiles a module of src/ and imports it. */
export async function importSource(entryPoint) {
  const { outputFiles } = await build({ ...COMMON, entryPoints: [entryPoint], format: "esm" })
  return import(`data:text/javascript,${encodeURIComponent(outputFiles[0].text)}`)
}
