import { ADDED_IDLE_TIMEOUT_S, type Limit } from "../../domain/backlog.js"
import { RUNNER_PORT } from "../variables/stock.js"
import { VARIABLES } from "../variables/variables.js"
import type { RunnerEnvironment } from "./assignment.js"

/** How to start one type of runner. */
export interface Runner {
  readonly type: string
  /** Where its description came from. */
  readonly source: "config file" | "built-in" | "config file over built-in"
  readonly workdir: string
  readonly command: string
  readonly args: ReadonlyArray<string>
  readonly port: number
  /** Its first runner runs all the time, and no standing offer is made for it. */
  readonly keepWarm: boolean
  readonly limit: Limit
  /** It is one more beside the first, and takes any free port. */
  readonly isAdded: boolean
  readonly env: RunnerEnvironment
  /** The idle time after which it exits, by its environment. 0 is never. */
  readonly idleTimeoutMs: number
  /** The time that it gives itself after a SIGTERM. */
  readonly ownClockMs: number
}

/** The same runner, with another health port. */
export const onPort = (runner: Runner, port: number): Runner => ({
  ...runner,
  port,
  env: new Map(runner.env).set(RUNNER_PORT, { value: String(port), origin: "launcher" }),
})

/** One more of a runner. With the first one's id, the broker would take it for that one, and disconnect it. */
export const asAdded = (runner: Runner): Runner => {
  const env = new Map([...runner.env].filter(([name]) => name !== "N8N_RUNNERS_ID" && name !== "N8N_RUNNERS_ID_FILE"))
  env.set(VARIABLES.idleTimeout.name, { value: String(ADDED_IDLE_TIMEOUT_S), origin: "launcher" })
  return { ...runner, isAdded: true, env, idleTimeoutMs: 1000 * ADDED_IDLE_TIMEOUT_S }
}
