// What would keep a runner's command or script from starting.

import { accessSync, closeSync, constants, existsSync, openSync, readSync } from "node:fs"
import { basename } from "node:path"
import * as Either from "effect/Either"
import { NODE_FLAGS } from "../config/builtins.js"
import { interpreterOf, scriptOf } from "../config/command.js"
import type { Runner } from "../config/Runner.js"
import { codeOf, ifPossible } from "../lib/errors.js"
import { locateCommand } from "../runner/executable.js"

const firstLineOf = (path: string): string =>
  ifPossible(() => {
    const descriptor = openSync(path, "r")
    const head = Buffer.alloc(256)
    const size = readSync(descriptor, head)
    closeSync(descriptor)
    return head.toString("utf8", 0, size).split("\n", 1)[0] ?? ""
  }) ?? ""

const interpreterProblem = (path: string, { workdir, env }: Runner): string | undefined => {
  const line = firstLineOf(path)
  if (line.startsWith("\ufeff#!")) return `${path} has a byte-order mark in front of its #! line. Save it without one`
  const [, interpreter, word] = /^#!\s*(\S+)[ \t]*(\S*)/.exec(line) ?? []
  if (interpreter === undefined) return undefined
  if (line.endsWith("\r"))
    return `${path} has Windows line ends (CRLF), so its #! line names no interpreter. Save it with LF`
  const needed = basename(interpreter) === "env" && word && /^[\w.]+$/.test(word) ? [interpreter, word] : [interpreter]
  const missing = needed.find((command) =>
    Either.isLeft(locateCommand({ command, workdir }, env.get("PATH")?.value ?? "/bin:/usr/bin")),
  )
  return missing && `${path} needs the interpreter ${missing}, which is missing. Install it, or correct the #! line`
}

/**
 * A script that is named like an interpreter, and a module that Node preloads, may each start a runner by themselves.
 */
const hasNothingToRun = (runner: Runner, path: string): boolean =>
  interpreterOf(runner) !== undefined &&
  runner.args.every((word) => NODE_FLAGS.includes(word)) &&
  !/(^|\s)"?(-r|--(require|import|(experimental-)?loader))\b/.test(runner.env.get("NODE_OPTIONS")?.value ?? "") &&
  !firstLineOf(path).startsWith("#!")

const scriptProblem = (script: string): string | undefined => {
  const code = Either.getOrUndefined(
    Either.flip(Either.try({ try: () => accessSync(script, constants.R_OK), catch: codeOf })),
  )
  if (code === "EACCES") return `the launcher's user has no permission to read the script ${script}. Give it that`
  // Node adds the ending by itself.
  if (code === undefined || existsSync(`${script}.js`)) return undefined
  return `script ${script} does not exist. Install it, or correct "args" in the config file`
}

/** What would keep a runner from starting, as far as that shows without starting it. */
export const startProblem = (runner: Runner, searchPath: string | undefined): string | undefined => {
  const located = locateCommand(runner, searchPath)
  if (Either.isLeft(located)) return located.left.problem
  if (hasNothingToRun(runner, located.right))
    return `${basename(runner.command)} gets no script to run. Add the runner's to "args" in the config file, or leave "command" out for the built-in runner`
  const script = scriptOf(runner)
  return (script && scriptProblem(script)) || interpreterProblem(located.right, runner)
}
