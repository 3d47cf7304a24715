// The boot cache's file: a checksum, the length of a JSON index, that index, and then each module's bytecode.
// V8 checks its own version, but neither the bytecode nor more than the length of its source. The rest is checked here.
import { readFileSync, realpathSync, statSync, writeFileSync } from "node:fs"
import { crc32 } from "node:zlib"
import type { Staleness } from "../reports.js"

const FORMAT = 1
const HEAD_BYTES = 8
/** These change neither what a name resolves to nor the bytecode. */
const HARMLESS =
  /^--(unhandled[-_]rejections|no-experimental-webstorage|no-warnings|no-deprecation|dns-result-order|use-\w+-ca)/
/** Before Node 24, V8 refuses bytecode that was made under another heap size. */
const HEAP_SIZE = /^--max[-_](old|semi)[-_]space/

/** What a cache is made for. */
export interface Purpose {
  readonly node: string
  readonly script: string
  /** The runner's own, from its command line and NODE_OPTIONS. */
  readonly flags: ReadonlyArray<string>
}

export interface Index {
  readonly format: number
  readonly nodeVersion: string
  readonly purpose: Purpose
  /** Each file that was loaded, and each that decides what a name resolves to, with its stamp. */
  readonly files: ReadonlyArray<readonly [path: string, stamp: string]>
  /** Each place in which a package was looked for, with the real path of what was there. */
  readonly places: ReadonlyArray<readonly [path: string, target: string]>
  /** For each folder, the number of the file that each name resolved to. */
  readonly resolved: Readonly<Record<string, Readonly<Record<string, number>>>>
  /** For the files that have bytecode, by their number. */
  readonly code: Readonly<Record<number, readonly [start: number, length: number, checksumOfSource: number]>>
}

export interface Cache {
  readonly index: Index
  readonly bytecode: Buffer
}

export const purposeOf = (node: string, script: string, flags: ReadonlyArray<string>, nodeOptions = ""): Purpose => ({
  node: realpathSync.native(node),
  script: realpathSync.native(script),
  flags: [...nodeOptions.split(/\s+/), ...flags].filter((flag) => flag !== "" && !HARMLESS.test(flag)),
})

/** A file's size and time, in whole seconds, since an image's layers keep no more. Empty if it is absent. */
export const stampOf = (path: string): string => {
  const stats = statSync(path, { throwIfNoEntry: false })
  return stats ? `${stats.size} ${Math.floor(stats.mtimeMs / 1000)}` : ""
}

/** Empty if nothing is there. A package manager can upgrade a package by turning a link, and leave the old one in place. */
export const targetOf = (path: string): string =>
  statSync(path, { throwIfNoEntry: false }) ? realpathSync.native(path) : ""

export const writeCache = (path: string, index: Omit<Index, "format">, bytecode: ReadonlyArray<Buffer>): void => {
  const text = Buffer.from(JSON.stringify({ format: FORMAT, ...index }))
  const bytes = Buffer.concat([Buffer.alloc(HEAD_BYTES), text, ...bytecode])
  bytes.writeUInt32LE(text.length, 4)
  bytes.writeUInt32LE(crc32(bytes.subarray(4)))
  writeFileSync(path, bytes)
}

const decidingFlags = ({ flags }: Purpose, nodeVersion: string): string =>
  flags.filter((flag) => !HEAP_SIZE.test(flag) || Number.parseInt(nodeVersion.slice(1), 10) < 24).join(" ")

/** Gives the cache if it fits in every way, and otherwise the first way in which it does not. */
export const readCache = (path: string, purpose: Purpose): Cache | Staleness => {
  try {
    const bytes = readFileSync(path)
    if (bytes.readUInt32LE() !== crc32(bytes.subarray(4))) return "damaged"
    const indexEnd = HEAD_BYTES + bytes.readUInt32LE(4)
    const index: Index = JSON.parse(bytes.toString("utf8", HEAD_BYTES, indexEnd))
    if (index.format !== FORMAT) return "other launcher"
    if (index.purpose.node !== purpose.node) return "other node"
    if (index.purpose.script !== purpose.script) return "other runner"
    if (decidingFlags(index.purpose, index.nodeVersion) !== decidingFlags(purpose, index.nodeVersion))
      return "other flags"
    const isCurrent =
      index.files.every(([file, stamp]) => stampOf(file) === stamp) &&
      index.places.every(([place, target]) => targetOf(place) === target)
    return isCurrent ? { index, bytecode: bytes.subarray(indexEnd) } : "changed files"
  } catch {
    return "damaged"
  }
}
