// How one entry point becomes one file. docs/performance.md has the gain of each unusual step.
import { join } from "node:path"
import { build } from "esbuild"
import { rollup } from "rollup"
import { ROOT } from "../lib/project.mjs"
import { withoutArrows } from "./arrows.mjs"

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

/** Takes the client alone from `ws`, and loads TLS and zlib at their first use: a plain connection needs neither. */
const leanWs = {
  name: "lean-ws",
  setup(bundler) {
    bundler.onResolve({ filter: /^ws$/ }, () => ({ path: join(ROOT, "node_modules/ws/lib/websocket.js") }))
    bundler.onResolve({ filter: /^(https|tls|zlib)$/ }, ({ path, namespace }) =>
      namespace === "lazy" ? { external: true } : { path, namespace: "lazy" },
    )
    bundler.onLoad({ filter: /./, namespace: "lazy" }, ({ path }) => ({
      contents: `module.exports = new Proxy({}, { get: (_, name) => require("${path}")[name] })`,
    }))
  },
}

/** Rollup finds dead code in Effect that esbuild keeps. */
async function shaken(code) {
  const graph = await rollup({
    input: "bundle",
    external: (id) => id !== "bundle",
    makeAbsoluteExternalsRelative: false,
    plugins: [{ resolveId: (id) => id, load: () => code }],
    logLevel: "silent",
  })
  return (await graph.generate({ format: "es" })).output[0].code
}

/** Gives the minified code, and the source files that have a part in it. `siblings` are imports that stay imports. */
export async function bundle(entryPoint, siblings) {
  // `ws` is CommonJS, which Rollup can't read, so it joins in the last step.
  const linked = await build({ ...COMMON, entryPoints: [entryPoint], format: "esm", external: [...siblings, "ws"] })
  const finished = await build({
    ...COMMON,
    stdin: { contents: await shaken(linked.outputFiles[0].text), resolveDir: ROOT },
    minify: true,
    // Importing a built-in as an ES module runs all its lazy getters, and those of node:http pull in undici.
    format: "cjs",
    supported: { "dynamic-import": false },
    banner: { js: '"use strict";' },
    external: [...siblings, "bufferutil", "utf-8-validate"],
    // Without this, `ws` would search the folders above for those two native add-ons, and run whatever it found.
    define: { "process.env.WS_NO_BUFFER_UTIL": "true", "process.env.WS_NO_UTF_8_VALIDATE": "true" },
    plugins: [leanWs],
  })
  const parts = [linked, finished].flatMap(({ metafile }) => Object.entries(Object.values(metafile.outputs)[0].inputs))
  return {
    code: withoutArrows(finished.outputFiles[0].text),
    sources: parts.filter(([, { bytesInOutput }]) => bytesInOutput > 0).map(([path]) => path),
  }
}

/** Compiles a module of src/ and imports it. */
export async function importSource(entryPoint) {
  const { outputFiles } = await build({ ...COMMON, entryPoints: [entryPoint], format: "esm" })
  return import(`data:text/javascript,${encodeURIComponent(outputFiles[0].text)}`)
}
