// A promise that a Code node rejects and does not await ends Node, and every task in the runner, unless a flag says
// otherwise. It is an argument, because NODE_OPTIONS would also reach the programs that tasks start.
import { SURVIVE_REJECTIONS } from "../../domain/runner/outputPatterns.js"
import type { Host } from "../host.js"
import type { Runner } from "./runner.js"
import { runsStockScript } from "./stockScript.js"

/** Node takes an underscore for the hyphen. */
const ANY_MODE = /--unhandled[-_]rejections\b/

/** Whether the launcher or the operator has said what Node does with such a promise. */
export const hasRejectionMode = ({ args, env }: Runner): boolean =>
  [...args, env.get("NODE_OPTIONS")?.value ?? ""].some((text) => ANY_MODE.test(text))

/** Gives the flag to n8n's own JavaScript runner. Any other program may rely on Node's default. */
export const survivingRejections = (runner: Runner, host: Host): Runner =>
  runsStockScript(runner, host) && !hasRejectionMode(runner)
    ? { ...runner, args: [SURVIVE_REJECTIONS, ...runner.args] }
    : runner
