import type { Testimony } from "./account.js"
import type { KnownCause } from "./outputPatterns.js"

/** How a process ended: either `code` or `signal` is null. */
export interface ExitStatus {
  readonly code: number | null
  readonly signal: string | null
}

/** A runner's last few lines on stderr, or on stdout if stderr has none. */
export interface LastWords {
  readonly stream: "stderr" | "stdout"
  readonly lines: ReadonlyArray<string>
}

/**
 * `early` is exit code 0 before the idle timeout, and `signal` is any that the launcher did not send.
 * `unresponsive` and `killed` (when time to stop ran out) are the launcher's kills.
 */
export const ENDINGS = [
  "idle",
  "early",
  "stopped",
  "error",
  "signal",
  "unresponsive",
  "killed",
  "spawn_failed",
] as const
export type Ending = (typeof ENDINGS)[number]

export type KillReason = "unresponsive" | "killed"

/** What the launcher saw of a runner, and did to it. */
export interface History {
  /** When it registered with the broker, or else when its health port was seen open. */
  readonly upAt?: number
  /** Whether the kernel has shown its connection to the broker. Undefined while it is too early to say, or unseen. */
  readonly wasConnected?: boolean
  /** When it got its SIGTERM. */
  readonly signalledAt?: number
  /** It has been told to finish its tasks and leave, which needs no signal. */
  readonly isRetiring?: boolean
  /** The command has died of that, and the runner that it started lives on. */
  readonly outlivesCommand?: boolean
  readonly killedAs?: KillReason
}

/** The facts of one launch, from start to end. verdict.ts says what follows from them. */
export interface Run {
  readonly ending: Ending
  /** The exit code, the signal, or why no process started. */
  readonly status: string
  readonly pid: number | undefined
  readonly lifetimeMs: number
  readonly wasUp: boolean
  readonly wasConnected?: boolean | undefined
  /** The launcher has connected to its health port. */
  readonly wasProbed?: boolean
  /** Whether the runner used all of its own time to stop. Undefined unless the launcher sent it SIGTERM. */
  readonly usedAllItsTime?: boolean | undefined
  /** The runner ended of a signal that no process raises for a fault of its own. */
  readonly diedOfStopSignal?: boolean
  /** The runner's command line says what Node does with a promise that nobody awaits. */
  readonly hasRejectionMode?: boolean
  /** The runner took several tasks at a time, in one process. */
  readonly isShared?: boolean
  readonly lastWords: LastWords
  readonly causes: ReadonlyArray<KnownCause>
  /** For a SIGKILL from outside: whether the kernel's count of kills for memory rose with it, where it has one. */
  readonly wasKilledForMemory?: boolean | undefined
  /** Undefined unless its preload reported to the end. */
  readonly testimony?: Testimony | undefined
}

/** Whether a run ended badly, and not at the launcher's hand. */
export const isCrash = ({ ending }: Pick<Run, "ending">): boolean => ending === "error" || ending === "signal"

/** A shell reports the SIGTERM of its child as 143. */
export const diedOfSigterm = ({ code, signal }: ExitStatus): boolean => signal === "SIGTERM" || code === 143

export const diedOfSigkill = ({ code, signal }: ExitStatus): boolean => signal === "SIGKILL" || code === 137

/** SIGHUP, SIGINT, SIGKILL and SIGTERM, by name, and as a shell reports them of its child. */
const STOP_STATUSES: ReadonlyArray<string | number | null> = [
  "SIGHUP",
  "SIGINT",
  "SIGKILL",
  "SIGTERM",
  129,
  130,
  137,
  143,
]

export const diedOfStopSignal = ({ code, signal }: ExitStatus): boolean => STOP_STATUSES.includes(signal ?? code)

/** Only n8n's runners print the first two, and at a log level at which they announce an idle exit. */
const NOT_IDLE_IN_SILENCE: ReadonlyArray<KnownCause> = ["starting", "registered", "signalled", "grant-refused"]

/** A runner that idles out exits 1 if the broker does not answer its goodbye in 3 s, and others exit 0 for many causes. */
export const looksIdle = ({ code }: ExitStatus, causes: ReadonlyArray<KnownCause>, wouldAnnounce: boolean): boolean =>
  causes.includes("idle") ||
  (code === 0 && !wouldAnnounce && !causes.some((cause) => NOT_IDLE_IN_SILENCE.includes(cause)))

/** `hasRetired`: it has left as its preload had it do, or with a broker that the launcher was waiting to see stop. */
export const endingOf = (
  status: ExitStatus,
  history: History,
  { isIdle, hasRetired }: { readonly isIdle: boolean; readonly hasRetired: boolean },
): Ending => {
  const { code, signal } = status
  // A kill counts only if it found something alive.
  if (history.killedAs && (signal === "SIGKILL" || history.outlivesCommand)) return history.killedAs
  if (history.signalledAt !== undefined && (code === 0 || diedOfSigterm(status))) return "stopped"
  if (signal !== null) return "signal"
  if (hasRetired) return "stopped"
  if (isIdle) return "idle"
  return code === 0 && history.upAt !== undefined ? "early" : "error"
}

export const describeExit = ({ code, signal }: ExitStatus): string =>
  signal === null ? `exit code ${code}` : `signal ${signal}`

export const neverStarted = (problem: string): Run => ({
  ending: "spawn_failed",
  status: problem,
  pid: undefined,
  lifetimeMs: 0,
  wasUp: false,
  lastWords: { stream: "stdout", lines: [] },
  causes: [],
})
