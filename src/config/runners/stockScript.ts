// Recognises n8n's own JavaScript runner. Only that one gets more from the launcher than its entry says.
import { join } from "node:path"
import * as Either from "effect/Either"
import type { Host } from "../host.js"
import { type Command, interpreterOf, scriptOf } from "./command.js"

const START = /\/dist\/start(\.js)?$/
const STOCK_FOLDER = /\/(task-runner-javascript|@n8n\/task-runner)\/dist\/[^/]+$/
const STOCK_PACKAGE = /"name"\s*:\s*"@n8n\/task-runner"/

const isStockScript = (path: string | undefined, host: Host): boolean =>
  path !== undefined &&
  START.test(path) &&
  (STOCK_FOLDER.test(path) || STOCK_PACKAGE.test(String(Either.getOrNull(host.read(join(path, "../../package.json"))))))

/** Whether the command is Node, and its script is that of n8n's runner. */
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

/** The version in the package.json of n8n's runner. */
export const stockVersionOf = (command: Command, host: Host): string | undefined => {
  const script = scriptOf(command) ?? "/"
  const manifest = Either.flatMap(host.read(join(host.realPath(script) ?? script, "../../package.json")), (bytes) =>
    Either.try({ try: () => JSON.parse(String(bytes)), catch: String }),
  )
  const { name, version } = Object(Either.getOrNull(manifest))
  return name === "@n8n/task-runner" && typeof version === "string" ? version : undefined
}
