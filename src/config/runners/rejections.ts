// A promise that a Code node rejects and does not await ends Node, and every task in the runner, unless a flag says
// otherwise. It is an argument, because NODE_OPTIONS would also reach the programs that tasks start.
import { join } from "node:path"
import * as Either from "effect/Either"
import { SURVIVE_REJECTIONS } from "../../domain/causes.js"
import type { Host } from "../host.js"
import { interpreterOf, scriptOf } from "./command.js"
import type { Runner } from "./runner.js"

/** Node takes an underscore for the hyphen. */
const ANY_MODE = /--unhandled[-_]rejections\b/
const START = /\/dist\/start(\.js)?$/
const STOCK_FOLDER = /\/(task-runner-javascript|@n8n\/task-runner)\/dist\/[^/]+$/
const STOCK_PACKAGE = /"name"\s*:\s*"@n8n\/task-runner"/

/** Whether the launcher or the operator has said what Node does with such a promise. */
export const hasRejectionMode = ({ args, env }: Runner): boolean =>
  [...args, env.get("NODE_OPTIONS")?.value ?? ""].some((text) => ANY_MODE.test(text))

const isStockScript = (path: string | undefined, host: Host): boolean =>
  path !== undefined &&
  START.test(path) &&
  (STOCK_FOLDER.test(path) || STOCK_PACKAGE.test(String(Either.getOrNull(host.read(join(path, "../../package.json"))))))

/** Gives the flag to n8n's own JavaScript runner. Any other program may rely on Node's default. */
export const survivingRejections = (runner: Runner, host: Host): Runner => {
  const script = interpreterOf(runner) === "node" && !hasRejectionMode(runner) ? scriptOf(runner) : undefined
  const isStock = script !== undefined && [script, host.realPath(script)].some((path) => isStockScript(path, host))
  return isStock ? { ...runner, args: [SURVIVE_REJECTIONS, ...runner.args] } : runner
}
