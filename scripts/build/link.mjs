// Rollup links the modules, since it finds dead code in Effect that esbuild keeps.
import { basename, extname, join, relative } from "node:path"
import { nodeResolve } from "@rollup/plugin-node-resolve"
import { transform } from "esbuild"
import { rollup } from "rollup"
import { ROOT } from "../lib/project.mjs"

const RUNTIME = join(ROOT, "node_modules/effect/dist/esm/internal/fiberRuntime.js")

/** Rollup can't read these. Those that are used, `ws` alone today, join in the next step. */
const COMMONJS = ["ws", "undici", "ini", "toml", "yaml"]

const typeScript = {
  name: "typescript",
  transform(code, id) {
    const loader = extname(id).slice(1)
    return loader === "js" || loader === "mjs"
      ? null
      : transform(code, { loader, format: "esm", target: "node20", sourcemap: true })
  },
}

/** A dynamic import of another bundle's entry point becomes one of that bundle, which lies beside this one. */
const beside = (siblings) => ({
  name: "beside",
  resolveDynamicImport(specifier) {
    const id = `./${basename(String(specifier))}`
    return siblings.includes(id) ? { id, external: true } : null
  },
})

/**
 * Cuts a bundle along its imports. V8 needs ten times a file's size to parse it, and glibc rarely gives that memory
 * back, so it is the largest file that counts.
 */
function makePartOf() {
  let runtime
  return (id, { getModuleInfo }) => {
    if (runtime === undefined) {
      runtime = new Set([RUNTIME])
      for (const module of runtime) for (const imported of getModuleInfo(module).importedIds) runtime.add(imported)
    }
    if (runtime.has(id)) return "runtime"
    if (id.includes("/node_modules/")) return id.includes("/node_modules/effect/") ? "effect" : "libraries"
    if (/^src\/(lib|domain|config|advice)\//.test(relative(ROOT, id))) return "rules"
    // It has to run before the other parts load.
    return id.endsWith("/src/tuning.ts") ? "tuning" : undefined
  }
}

/** Gives CommonJS files, each with its source map inline. `siblings` are imports that stay imports. */
export async function link(name, entryPoint, { siblings, inParts }) {
  const graph = await rollup({
    input: { [name]: join(ROOT, entryPoint) },
    external: COMMONJS,
    // jsonc-parser fills tables for its formatter as it loads, and nothing here formats.
    treeshake: { moduleSideEffects: (id, isExternal) => !isExternal && !id.includes("/jsonc-parser/") },
    makeAbsoluteExternalsRelative: false,
    plugins: [
      beside(siblings),
      nodeResolve({ extensions: [".js", ".ts"], preferBuiltins: true, exportConditions: ["node"] }),
      typeScript,
    ],
    onLog(_, { code, message }) {
      if (code === "CIRCULAR_CHUNK" || code === "UNRESOLVED_IMPORT") throw new Error(message)
    },
  })
  const { output } = await graph.generate({
    dir: join(ROOT, "dist"),
    // Importing a built-in as an ES module runs all its lazy getters, and those of node:http pull in undici.
    format: "cjs",
    dynamicImportInCjs: false,
    interop: (id) => (id === "ws" ? "default" : "esModule"),
    chunkFileNames: `${name}-[name].js`,
    minifyInternalExports: true,
    manualChunks: inParts ? makePartOf() : undefined,
    sourcemap: "inline",
    sourcemapExcludeSources: true,
  })
  return output.map(({ fileName, code, modules }) => ({
    fileName,
    code,
    sources: Object.keys(modules)
      .filter((id) => modules[id].renderedLength > 0)
      .map((id) => relative(ROOT, id)),
  }))
}
