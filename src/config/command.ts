// What a runner's command and args point to.

import { basename, isAbsolute, join, resolve } from "node:path"
import * as Either from "effect/Either"
import { parseJson } from "../lib/errors.js"
import type { Host } from "./host.js"
import type { Runner } from "./Runner.js"

interface Command {
  readonly workdir: string
  readonly command: string
  readonly args: ReadonlyArray<string>
}

const SCRIPT = /^[^=]+\.([cm]?[jt]s|py|sh)$/
/** After one of these flags comes code or a module's name, not a script. */
const INLINE = ["-e", "--eval", "-p", "--print", "-c", "-m"]
const TAKES_A_VALUE = /^(-[rXW]|--(require|import|loader|experimental-loader|env-file))$/

export const interpreterOf = ({ command }: Command): "node" | "python" | "shell" | undefined => {
  const name = basename(command)
  if (/^node(js)?\d*$/.test(name)) return "node"
  return /^python[\d.]*$/.test(name) ? "python" : /^(ba|da|a)?sh$/.test(name) ? "shell" : undefined
}

/** The arguments for the interpreter itself, in front of what it runs. */
export const interpreterFlags = ({ args }: Command): ReadonlyArray<string> => {
  const end = args.findIndex(
    (word, index) => INLINE.includes(word) || !(word.startsWith("-") || TAKES_A_VALUE.test(args[index - 1] ?? "")),
  )
  return end === -1 ? args : args.slice(0, end)
}

/** The path of the script that the args name, where that is sure. */
export const scriptOf = (runner: Command): string | undefined => {
  if (interpreterOf(runner) === undefined) {
    // What another program does with a relative name is its own affair.
    return runner.args.find((word) => isAbsolute(word) && SCRIPT.test(word) && !/\s/.test(word))
  }
  const word = runner.args[interpreterFlags(runner).length] ?? ""
  return SCRIPT.test(word) || isAbsolute(word) ? resolve(runner.workdir, word) : undefined
}

const STOCK_SCRIPT = /\/dist\/start(\.js)?$/
const STOCK_FOLDER = /\/(task-runner-javascript|@n8n\/task-runner)\/dist\/[^/]+$/
const STOCK_PACKAGE = /"name"\s*:\s*"@n8n\/task-runner"/

const isStockScript = (path: string | undefined, host: Host): boolean =>
  path !== undefined &&
  STOCK_SCRIPT.test(path) &&
  (STOCK_FOLDER.test(path) || STOCK_PACKAGE.test(String(Either.getOrNull(host.read(join(path, "../../package.json"))))))

/** Whether the command is Node, and its script is that of n8n's runner. Only that one gets more than its entry says. */
export const runsStockScript = (command: Command, host: Host): boolean => {
  const script = interpreterOf(command) === "node" ? scriptOf(command) : undefined
  return script !== undefined && [script, host.realPath(script)].some((path) => isStockScript(path, host))
}

/** The runner's script, if the command names the library beside it. */
export const scriptMeant = (command: Command, host: Host): string | undefined => {
  const script = scriptOf(command)
  const meant = script?.replace(/\/dist\/index(\.js)?$/, "/dist/start.js")
  return meant !== script && isStockScript(meant, host) ? meant : undefined
}

/** The name and the version in a folder's package.json, if it has both. */
export const manifestIn = (
  folder: string,
  host: Host,
): { readonly name: string; readonly version: string } | undefined => {
  const { name, version } = Object(parseJson(String(Either.getOrNull(host.read(join(folder, "package.json"))))))
  return typeof name === "string" && typeof version === "string" ? { name, version } : undefined
}

/** The version in the package.json of n8n's runner. */
export const stockVersionOf = (command: Command, host: Host): string | undefined => {
  const script = scriptOf(command) ?? "/"
  const { name, version } = manifestIn(join(host.realPath(script) ?? script, "../.."), host) ?? {}
  return name === "@n8n/task-runner" ? version : undefined
}

/** Node takes an underscore for the hyphen. */
const REJECTION_MODE = /--unhandled[-_]rejections\b/

/** Whether the launcher or the operator has said what Node does with a promise that nobody awaits. */
export const hasRejectionMode = ({ args, env }: Runner): boolean =>
  [...args, env.get("NODE_OPTIONS")?.value ?? ""].some((text) => REJECTION_MODE.test(text))

/**
 * A promise that a Code node rejects and does not await ends Node, and every task in the runner, but for this flag. It
 * is an argument, because NODE_OPTIONS would also reach the programs that tasks start.
 */
export const SURVIVE_REJECTIONS = "--unhandled-rejections=warn"
