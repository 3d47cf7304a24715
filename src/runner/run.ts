/** How a process ended: one of the two is null. */
export interface ExitStatus {
  readonly code: number | null
  readonly signal: string | null
}

export type Ending = "idle" | "error" | "signal" | "unresponsive" | "spawn_failed"

/** One launch, from start to end. */
export interface Run {
  readonly ending: Ending
  /** The exit code, the signal, or why no process started. */
  readonly status: string
  readonly pid: number | undefined
  readonly lifetimeMs: number
}

export const describeExit = ({ code, signal }: ExitStatus): string =>
  signal === null ? `exit code ${code}` : `signal ${signal}`
