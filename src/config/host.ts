import { accessSync, closeSync, constants, openSync, readdirSync, readSync, realpathSync } from "node:fs"
import { createRequire } from "node:module"
import { join } from "node:path"
import * as Either from "effect/Either"
import { codeOf } from "../lib/errorCode.js"

export type Environment = Readonly<Record<string, string | undefined>>

/** All that reading the configuration needs from the machine. The rest of this folder is pure. */
export interface Host {
  readonly env: Environment
  readonly cwd: string
  /** The path of the Node that runs the launcher. */
  readonly execPath: string
  /** The folder of the launcher's own files. */
  readonly ownFolder: string
  /** Whether that Node takes a flag. */
  readonly nodeHasFlag: (flag: string) => boolean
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

const ifPossible = <Found>(find: () => Found): Found | undefined => Either.getOrUndefined(Either.try(find))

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
