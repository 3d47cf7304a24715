import { isUtf8 } from "node:buffer"
import { accessSync, closeSync, constants, openSync, readdirSync, readSync, realpathSync } from "node:fs"
import { createRequire } from "node:module"
import { join } from "node:path"
import * as Either from "effect/Either"
import { codeOf, ifPossible } from "../lib/errors.js"

export type Environment = Readonly<Record<string, string | undefined>>

/** All that reading the configuration needs from the machine. The rest of this folder is pure. */
export interface Host {
  readonly env: Environment
  readonly cwd: string
  /** The path of the Node that runs the launcher. */
  readonly execPath: string
  /** Whether that Node takes a flag. */
  readonly nodeHasFlag: (flag: string) => boolean
  /** The folder of the launcher's own files. */
  readonly ownFolder: string
  readonly isPid1: boolean
  /** A file's bytes, or a system error's code: EFBIG for a file over 1 MiB. */
  readonly read: (path: string) => Either.Either<Buffer, string>
  /** The path with its links followed, if it exists. */
  readonly realPath: (path: string) => string | undefined
  /** The paths in a folder. None if it can't be read. */
  readonly list: (folder: string) => ReadonlyArray<string>
  readonly isWritableFolder: (path: string) => boolean
  /** The file that `require` would load in that folder, if any. */
  readonly resolveModule: (specifier: string, folder: string) => string | undefined
}

const MAX_FILE_BYTES = 1024 * 1024

const READ_FAILURES: Readonly<Record<string, string>> = {
  ENOENT: "it does not exist. Check the path and the mount",
  EACCES: "permission denied. Make it readable for the launcher's user",
  EISDIR: "it is a directory, which Docker makes when the source of a mount is missing. Check the mount",
  EFBIG: "it is larger than 1 MiB. Check that it is the right file",
}

export const whyUnreadable = (code: string): string => READ_FAILURES[code] ?? `${code}. Check the path`

/** Reads in pieces and stops at the limit, because a pipe or a device has no size to ask for. */
const read = (path: string): Either.Either<Buffer, string> => {
  let descriptor: number | undefined
  try {
    descriptor = openSync(path, "r")
    const pieces: Array<Buffer> = []
    for (let total = 0; total <= MAX_FILE_BYTES; ) {
      const piece = Buffer.allocUnsafe(16 * 1024)
      const size = readSync(descriptor, piece)
      if (size === 0) return Either.right(Buffer.concat(pieces))
      pieces.push(piece.subarray(0, size))
      total += size
    }
    return Either.left("EFBIG")
  } catch (error) {
    return Either.left(codeOf(error))
  } finally {
    if (descriptor !== undefined) closeSync(descriptor)
  }
}

/** A copy with no prototype, so that a variable named `constructor` is as unset as any other. */
export const environmentOf = (variables: Environment): Environment => Object.assign(Object.create(null), variables)

export const realHost = (): Host => ({
  env: environmentOf(process.env),
  cwd: ifPossible(process.cwd) ?? "/",
  execPath: process.execPath,
  ownFolder: __dirname,
  nodeHasFlag: (flag) => process.allowedNodeEnvironmentFlags.has(flag),
  isPid1: process.pid === 1,
  read,
  realPath: (path) => ifPossible(() => realpathSync(path)),
  list: (folder) => ifPossible(() => readdirSync(folder))?.map((name) => join(folder, name)) ?? [],
  isWritableFolder: (path) => Either.isRight(Either.try(() => accessSync(`${path}/.`, constants.W_OK))),
  resolveModule: (specifier, folder) => ifPossible(() => createRequire(join(folder, "any.js")).resolve(specifier)),
})

interface Decoded {
  readonly text: string
  /** Some bytes were not UTF-8, and U+FFFD stands in their place. Which code page they were in can't be known. */
  readonly lossy: boolean
}

/** Byte-order marks in front; behind, the padding and the end-of-file mark that some Windows tools leave. */
const withoutMarks = (text: string): string => {
  let end = text.length
  while (text[end - 1] === "\0" || text[end - 1] === "\x1a") end--
  return text.slice(0, end).replace(/^\ufeff+/, "")
}

/** Text as editors save it: UTF-8 or UTF-16, with or without a byte-order mark. Anything else gives the cause. */
export const decodeText = (bytes: Buffer): Either.Either<Decoded, string> => {
  const start = bytes.toString("hex", 0, 4)
  if (/^(fffe0000|0000feff|..000000|000000..)/.test(start))
    return Either.left("it is UTF-32 or binary. Save it as UTF-8")
  // Without a mark, the zero byte of an ASCII first character gives UTF-16 away.
  const order = /^(fffe|..00)/.test(start) ? "little" : /^(feff|00..)/.test(start) ? "big" : undefined
  if (order === undefined) return Either.right({ text: withoutMarks(bytes.toString()), lossy: !isUtf8(bytes) })
  // A lone last byte is a line feed that a tool for UTF-8 has added.
  const units = Buffer.from(bytes.subarray(0, bytes.length - (bytes.length % 2)))
  return Either.right({
    text: withoutMarks((order === "big" ? units.swap16() : units).toString("utf16le")),
    lossy: false,
  })
}
