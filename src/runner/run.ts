/** A runner that has lived this long with its port open is not in a crash loop, however it ends. */
export const STABLE_MS = 10_000

/** How a process ended: either `code` or `signal` is null. */
export interface ExitStatus {
  readonly code: number | null
  readonly signal: string | null
  /** The last few lines of its stderr. */
  readonly lastErrors: ReadonlyArray<string>
}

/** What the launcher saw of a runner, and did to it. */
export interface History {
  wasUp: boolean
  toldToStop: boolean
  foundUnresponsive: boolean
}

/** `signal` came from outside; `unresponsive` and `killed` (when time to stop ran out) are the launcher's kills. */
export const ENDINGS = ["idle", "stopped", "error", "signal", "unresponsive", "killed", "spawn_failed"] as const
export type Ending = (typeof ENDINGS)[number]

/** One launch, from start to end. */
export interface Run {
  readonly ending: Ending
  /** The exit code, the signal, or why no process started. */
  readonly status: string
  readonly pid: number | undefined
  readonly lifetimeMs: number
  readonly wasUp: boolean
  readonly lastErrors: ReadonlyArray<string>
}

export const endingOf = ({ code, signal }: ExitStatus, history: History, lifetimeMs: number): Ending => {
  if (history.foundUnresponsive && signal === "SIGKILL") return "unresponsive"
  if (history.toldToStop && (code === 0 || signal === "SIGTERM")) return "stopped"
  if (signal !== null) return "signal"
  return code === 0 && (history.wasUp || lifetimeMs >= STABLE_MS) ? "idle" : "error"
}

export const describeExit = ({ code, signal }: ExitStatus): string =>
  signal === null ? `exit code ${code}` : `signal ${signal}`

export const hasFailed = ({ ending, wasUp, lifetimeMs }: Run): boolean =>
  ending !== "idle" && ending !== "stopped" && !(wasUp && lifetimeMs >= STABLE_MS)
