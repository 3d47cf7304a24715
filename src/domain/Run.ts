// The facts of one launch, from start to end. verdict.ts says what follows from them.
import type { TaskNames } from "../preload/reports.js"
import { isUp, type Presence, type RunnerState, stopStepsOf } from "./RunnerState.js"

/** How a process ended: either `code` or `signal` is null. */
export interface ExitStatus {
  readonly code: number | null
  readonly signal: string | null
}

/** A `problem` is why no process started. */
export type RunExit = ExitStatus | { readonly problem: string }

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

type Ending = (typeof ENDINGS)[number]

/** What a runner's output can give away. outside/outputPatterns.ts has the words for each. */
export type PrintedCause =
  | "out-of-heap"
  | "grant-refused"
  | "frozen"
  | "code-generation"
  | "native-library"
  | "missing-module"
  | "standard-stream"
  | "payload"
  | "hung-up"
  | "stray-rejection"
  | "fatal-rejection"
  | "task-code"
  | "timer"
  | "idle"
  | "starting"
  | "signalled"
  | "registered"
  | "crashes-on-probe"
  | "stop-timeout"

/** Only a preload can tell of a missed heartbeat. */
export type KnownCause = PrintedCause | "heartbeat"

/** What the preload says of a run's end. */
export interface Testimony {
  /** The tasks that have failed with the runner, the likeliest cause first. */
  readonly tasks: ReadonlyArray<TaskNames>
  /** The task whose error has ended the runner, if that is known. */
  readonly culprit: TaskNames | undefined
  readonly closeCode: number | undefined
}

/** n8n's close codes: for a runner that has not answered, for a message that is too large, and for its own stop. */
export const CLOSE_CODES = { unresponsive: 1002, tooLarge: 1009, goingAway: 1001 }

/** Whether n8n has closed the connection over something that a task does. */
export const isHangUp = (code: number | undefined): boolean =>
  code === CLOSE_CODES.unresponsive || code === CLOSE_CODES.tooLarge

export interface Run {
  readonly ending: Ending
  readonly exit: RunExit
  readonly pid: number | undefined
  readonly lifetimeMs: number
  readonly wasUp: boolean
  /** Whether the runner was ever seen with its connection to the broker. */
  readonly connection: Presence
  /** The launcher has connected to the runner's health port. */
  readonly wasProbed?: boolean
  /** Whether the runner used all of its own time to stop. Undefined unless the launcher sent it SIGTERM. */
  readonly usedAllItsTime?: boolean | undefined
  /** The runner's command line says what Node does with a promise that nobody awaits. */
  readonly hasRejectionMode?: boolean
  /** The runner took several tasks at a time, in one process. */
  readonly isShared?: boolean
  readonly lastWords: LastWords
  readonly causes: ReadonlyArray<KnownCause>
  /** For a SIGKILL from outside: whether the kernel's count of kills for memory rose with it, where it has one. */
  readonly wasKilledForMemory?: boolean | undefined
  /** Undefined unless the runner's preload reported to the end. */
  readonly testimony?: Testimony | undefined
}

export const neverStarted = (problem: string): Run => ({
  ending: "spawn_failed",
  exit: { problem },
  pid: undefined,
  lifetimeMs: 0,
  wasUp: false,
  connection: "unknown",
  lastWords: { stream: "stdout", lines: [] },
  causes: [],
})

/** Whether a run ended badly, and not at the launcher's hand. */
export const isCrash = ({ ending }: Pick<Run, "ending">): boolean => ending === "error" || ending === "signal"

/** The signals that no process raises for a fault of its own, and the exit codes by which a shell reports them. */
const STOP_CODES = { SIGHUP: 129, SIGINT: 130, SIGKILL: 137, SIGTERM: 143 }

export const diedOf = (exit: RunExit, ...signals: ReadonlyArray<keyof typeof STOP_CODES>): boolean =>
  "code" in exit && signals.some((signal) => exit.signal === signal || exit.code === STOP_CODES[signal])

/** Only n8n's runners print the first two, and at a log level at which they announce an idle exit. */
const NOT_IDLE_IN_SILENCE: ReadonlyArray<KnownCause> = ["starting", "registered", "signalled", "grant-refused"]

/** A runner that idles out exits 1 if the broker does not answer its goodbye in 3 s, and others exit 0 for many causes. */
export const looksIdle = ({ code }: ExitStatus, causes: ReadonlyArray<KnownCause>, wouldAnnounce: boolean): boolean =>
  causes.includes("idle") ||
  (code === 0 && !wouldAnnounce && !causes.some((cause) => NOT_IDLE_IN_SILENCE.includes(cause)))

/** `hasRetired`: it has left as its preload had it do, or with a broker that the launcher was waiting to see stop. */
export const endingOf = (
  exit: ExitStatus,
  runner: RunnerState,
  { isIdle, hasRetired }: { readonly isIdle: boolean; readonly hasRetired: boolean },
): Ending => {
  const { code, signal } = exit
  const { killedAs, outlivesCommand, signalledAt } = stopStepsOf(runner)
  // A kill counts only if it found something alive.
  if (killedAs && (signal === "SIGKILL" || outlivesCommand)) return killedAs
  if (signalledAt !== undefined && (code === 0 || diedOf(exit, "SIGTERM"))) return "stopped"
  if (signal !== null) return "signal"
  if (hasRetired) return "stopped"
  if (isIdle) return "idle"
  return code === 0 && isUp(runner) ? "early" : "error"
}
