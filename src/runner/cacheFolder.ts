// The folder for a runner's compile cache. Runners execute what is in it, so nobody but this user may be able to fill it.
import { accessSync, chmodSync, constants, existsSync, lstatSync, mkdirSync, statSync } from "node:fs"
import { dirname } from "node:path"
import { codeOf } from "../lib/errorCode.js"

const PRIVATE = 0o700
const WRITABLE_BY_OTHERS = 0o022
const ROOT = 0

/** The folders that have to be made for that path, from the top down. */
const missingFolders = (path: string): ReadonlyArray<string> =>
  existsSync(path) || path === dirname(path) ? [] : [...missingFolders(dirname(path)), path]

const findProblem = (path: string): string | undefined => {
  const user = process.getuid?.()
  const own = lstatSync(path, { throwIfNoEntry: false })
  if (own?.isSymbolicLink()) return "is a symbolic link"
  if (own && !own.isDirectory()) return "is not a folder"
  if (own && own.uid !== user) return "belongs to another user"
  if (own && own.mode & WRITABLE_BY_OTHERS) return "can be written by other users"
  const parent = dirname(missingFolders(path)[0] ?? path)
  if (![user, ROOT].includes(statSync(parent).uid)) return "is in a folder of another user"
  accessSync(own ? path : parent, constants.W_OK | constants.X_OK)
  return undefined
}

/** What keeps that path from being the cache, if anything does. It changes nothing. */
export const cacheFolderProblem = (path: string): string | undefined => {
  try {
    return findProblem(path)
  } catch (error) {
    return `can't be written (${codeOf(error)})`
  }
}

/** Makes the folder if it is absent, and gives whether a runner may use it. */
export const prepareCacheFolder = (path: string): boolean => {
  try {
    if (findProblem(path) !== undefined) return false
    // Node's own recursion never ends under /proc.
    for (const folder of missingFolders(path)) mkdirSync(folder, PRIVATE)
    chmodSync(path, PRIVATE)
    return true
  } catch {
    return false
  }
}
