import { RUNNER_PORT, type RunnerEnvironment } from "./environment.js"

/** How to start one type of runner. */
export interface Runner {
  readonly type: string
  /** Where its description came from. */
  readonly source: "config file" | "built-in" | "config file over built-in"
  readonly workdir: string
  readonly command: string
  readonly args: ReadonlyArray<string>
  readonly port: number
  /** It runs all the time, and no offer is made for it. */
  readonly keepWarm: boolean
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
