import { accessSync, constants, statSync } from "node:fs"
import { delimiter, resolve } from "node:path"
import * as Data from "effect/Data"
import * as Either from "effect/Either"
import type { Runner } from "../config/Runner.js"
import { codeOf } from "../lib/errors.js"
import { withoutArguments } from "../lib/safeText.js"

export class CannotStart extends Data.TaggedError("CannotStart")<{ readonly problem: string }> {}

const FORBIDDEN = "lacks execute permission for the launcher's user, or lies in a folder that does"

/** What keeps `path` from being entered or executed, if anything does. */
const obstacle = (path: string, kind: "directory" | "file"): string | undefined => {
  try {
    const stats = statSync(path)
    if (!(kind === "file" ? stats.isFile() : stats.isDirectory())) return `is not a ${kind}`
    accessSync(path, constants.X_OK)
    return undefined
  } catch (error) {
    const code = codeOf(error)
    if (code === "EACCES") return FORBIDDEN
    return code === "ENOENT" || code === "ENOTDIR" ? "does not exist" : `can't be used (${code})`
  }
}

/**
 * The absolute path of a runner's command. A bare name is looked up here, on the launcher's PATH, because `spawn`
 * would use the runner's. Links are not followed: a Python virtual environment depends on the path it is run by.
 */
export const locateCommand = (
  { command, workdir }: Pick<Runner, "command" | "workdir">,
  searchPath: string | undefined,
): Either.Either<string, CannotStart> => {
  const refuse = (problem: string): Either.Either<never, CannotStart> => Either.left(new CannotStart({ problem }))
  const badWorkdir = obstacle(workdir, "directory")
  if (badWorkdir) return refuse(`workdir ${workdir} ${badWorkdir}. Create it, or correct "workdir" in the config file`)

  const remedy = /\s/.test(command)
    ? 'No shell splits it: put its arguments in "args" in the config file'
    : 'Install it, or correct "command" in the config file'
  if (command.includes("/")) {
    const path = resolve(workdir, command)
    const shown = /[\s=]/.test(command) ? withoutArguments(command) : path
    const badCommand = obstacle(path, "file")
    if (badCommand === FORBIDDEN) return refuse(`command ${shown} ${FORBIDDEN}. Give that user the permission`)
    return badCommand ? refuse(`command ${shown} ${badCommand}. ${remedy}`) : Either.right(path)
  }
  const found = (searchPath ?? "")
    .split(delimiter)
    .filter((folder) => folder !== "")
    .map((folder) => resolve(folder, command))
    .find((path) => obstacle(path, "file") === undefined)
  return found
    ? Either.right(found)
    : refuse(`command ${withoutArguments(command)} is not on the launcher's PATH. ${remedy}`)
}
