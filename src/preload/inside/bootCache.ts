// Most of the runner's boot goes into resolving and compiling its modules. A boot cache has the results of both. Every
// module still runs, from its own path and in its usual order.

import { readFileSync } from "node:fs"
import Module from "node:module"
import { dirname, isAbsolute, join, sep } from "node:path"
import { Script } from "node:vm"
import { crc32 } from "node:zlib"
import type { Staleness } from "../reports.js"
import { type Cache, type Index, type Purpose, stampOf, targetOf, writeCache } from "./cacheFile.js"

/** The parts of Node's CommonJS loader that are replaced during a boot. */
interface Loader {
  _resolveFilename: (request: string, parent: NodeJS.Module | undefined, isMain: boolean, options?: object) => string
  readonly _extensions: { ".js": (module: NodeJS.Module, filename: string) => unknown }
  readonly prototype: { _compile: (this: NodeJS.Module, source: string, filename: string, format?: string) => unknown }
}
const loader = Module as unknown as Loader

const IMPORT_CALL = /\bimport(?=\s*(\/[*/]|\())/g

/** The wrapper has a line of its own, so that a stack trace has the file's lines and columns. */
const compile = (source: string, filename: string, cachedData?: Buffer): Script =>
  new Script(`(function (exports, require, module, __filename, __dirname) {\n${source}\n})`, {
    filename,
    lineOffset: -1,
    ...(cachedData && { cachedData }),
  })

/**
 * Throws for a file that may call import(), which a script can't. Type comments are full of that word. A bad escape in
 * its place is harmless in a comment, and a syntax error in code or in a string.
 */
const refuseImportCalls = (source: string): void => {
  const marked = source.replace(IMPORT_CALL, "\\xno")
  if (marked !== source) compile(marked, "")
}

const requireFor = (module: NodeJS.Module): object => {
  const resolverOf = (): NodeJS.RequireResolve => Module.createRequire(module.filename).resolve
  const resolve = (...args: Parameters<NodeJS.RequireResolve>): string => resolverOf()(...args)
  resolve.paths = (request: string): unknown => resolverOf().paths(request)
  const { extensions, cache } = require
  return Object.assign((id: string): unknown => module.require(id), {
    resolve,
    main: process.mainModule,
    extensions,
    cache,
  })
}

const run = (script: Script, module: NodeJS.Module, filename: string): unknown =>
  script
    .runInThisContext()
    .call(module.exports, module.exports, requireFor(module), module, filename, dirname(filename))

/** Replaces a function of the loader. The result puts it back, unless something else has wrapped it since. */
const replace = <Owner, Name extends keyof Owner>(owner: Owner, name: Name, hook: Owner[Name]): (() => void) => {
  const original = owner[name]
  owner[name] = hook
  return () => {
    if (owner[name] === hook) owner[name] = original
  }
}

/** Loads modules from the cache until the result is called, or until a module does not fit it. */
export const bootFrom = (whole: Cache, onStale: (staleness: Staleness) => void): (() => void) => {
  const { _resolveFilename: resolve } = loader
  const load = loader._extensions[".js"]
  let cache: Cache | undefined = whole
  const numbers = new Map(whole.index.files.map(([path], number) => [path, number]))

  const giveUp = (staleness: Staleness): undefined => {
    cache = undefined
    onStale(staleness)
  }
  const cachedScript = (filename: string): Script | undefined => {
    const code = cache?.index.code[numbers.get(filename) ?? -1]
    if (cache === undefined || code === undefined) return undefined
    const [start, length, checksum] = code
    const source = readFileSync(filename, "utf8")
    // An upgrade can keep a file's size, and some tools keep its time.
    if (crc32(source) !== checksum) return giveUp("changed files")
    const script = compile(source, filename, cache.bytecode.subarray(start, start + length))
    return script.cachedDataRejected ? giveUp("other flags") : script
  }

  const restorers = [
    replace(loader, "_resolveFilename", function (this: Loader, request, parent, isMain, options) {
      const number = options || !parent ? undefined : cache?.index.resolved[parent.path]?.[request]
      const known = typeof number === "number" ? cache?.index.files[number]?.[0] : undefined
      return known ?? resolve.call(this, request, parent, isMain, options)
    }),
    replace(loader._extensions, ".js", function (this: unknown, module, filename) {
      const script = cachedScript(filename)
      return script ? run(script, module, filename) : load.call(this, module, filename)
    }),
  ]
  return () => {
    cache = undefined
    numbers.clear()
    for (const restore of restorers) restore()
  }
}

/**
 * The places that decide what a package's name resolves to: each that is searched, up to the one that has it. Undefined
 * if it was found some other way, as through NODE_PATH, which may differ at the next launch.
 */
const placesFor = (request: string, { paths }: NodeJS.Module, file: string): ReadonlyArray<string> | undefined => {
  if (request.startsWith(".") || isAbsolute(request)) return []
  const name = request.split("/", request.startsWith("@") ? 2 : 1).join("/")
  const places: Array<string> = []
  for (const folder of paths) {
    const place = join(folder, name)
    places.push(...(targetOf(folder) ? [place, `${place}.js`] : [folder]))
    if (targetOf(place) && file.startsWith(targetOf(place) + sep)) return places
  }
  return undefined
}

/** Each package.json above a file, which may say what it exports or what kind of module the file is. */
const manifestsAbove = (path: string): ReadonlyArray<string> => {
  const folder = dirname(path)
  const manifest = join(folder, "package.json")
  const own = stampOf(manifest) ? [manifest] : []
  const isTop = folder === path || (own.length > 0 && /\/node_modules\/(@[^/]+\/)?[^/]+$/.test(folder))
  return isTop ? own : [...own, ...manifestsAbove(folder)]
}

/** Records the boot until the result is called. The file is written at the exit, and so has each function that has run. */
export const recordInto = (path: string, purpose: Purpose): (() => void) => {
  const { _resolveFilename: resolve } = loader
  const { _compile: compileAndRun } = loader.prototype
  const files = new Map<string, { readonly number: number; readonly stamp: string }>()
  const places = new Set<string>()
  const resolved: Record<string, Record<string, number>> = {}
  const scripts = new Map<number, { readonly script: Script; readonly checksum: number }>()

  const note = (file: string): number => {
    const known = files.get(file) ?? { number: files.size, stamp: stampOf(file) }
    if (!files.has(file)) {
      files.set(file, known)
      if (file !== purpose.node) manifestsAbove(file).forEach(note)
    }
    return known.number
  }
  const plainScript = (source: string, filename: string, format = "commonjs"): Script | undefined => {
    try {
      const isPlain = format === "commonjs" && /\.c?js$/.test(filename)
      refuseImportCalls(source)
      return isPlain && source === readFileSync(filename, "utf8") ? compile(source, filename) : undefined
    } catch {
      return undefined
    }
  }

  note(purpose.node)
  const restorers = [
    replace(loader, "_resolveFilename", function (this: Loader, request, parent, isMain, options) {
      const file = resolve.call(this, request, parent, isMain, options)
      const deciding = parent && !options && isAbsolute(file) ? placesFor(request, parent, file) : undefined
      if (parent && deciding) {
        resolved[parent.path] = { ...resolved[parent.path], [request]: note(file) }
        for (const place of deciding) places.add(place)
      }
      return file
    }),
    replace(loader.prototype, "_compile", function (source, filename, format) {
      const script = plainScript(source, filename, format)
      if (script === undefined) return compileAndRun.call(this, source, filename, format)
      scripts.set(note(filename), { script, checksum: crc32(source) })
      return run(script, this, filename)
    }),
  ]

  process.on("exit", () => {
    const code: Record<number, Index["code"][number]> = {}
    const bytecode: Array<Buffer> = []
    let start = 0
    for (const [number, { script, checksum }] of scripts) {
      const bytes = script.createCachedData()
      code[number] = [start, bytes.length, checksum]
      bytecode.push(bytes)
      start += bytes.length
    }
    const index = {
      nodeVersion: process.version,
      purpose,
      files: [...files].map(([file, { stamp }]) => [file, stamp] as const),
      places: [...places].map((place) => [place, targetOf(place)] as const),
      resolved,
      code,
    }
    writeCache(path, index, bytecode)
  })
  return () => {
    for (const restore of restorers) restore()
  }
}
