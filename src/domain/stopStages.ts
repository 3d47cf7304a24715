// The rules of stopping. docs/stopping.md and docs/design.md say them in words; src/cycle acts on them.
import type { BrokerFault } from "./broker/BrokerFault.js"
import type { Ending } from "./runner/RunFacts.js"

export const STOP_SIGNALS = ["SIGTERM", "SIGHUP", "SIGINT"] as const
export type StopCause = (typeof STOP_SIGNALS)[number] | "a fatal error" | "the last call" | "the deadline"

/**
 * `draining`: work goes on for as long as the broker may still hand out tasks. `finishing`: no further task is
 * wanted, but runners get their time. `forced`: whatever is left is killed.
 */
export const STAGES = ["serving", "draining", "finishing", "forced"] as const
export type Stage = (typeof STAGES)[number]

export interface Stopping {
  readonly stage: Stage
  /** Every request to stop so far, in order. */
  readonly causes: ReadonlyArray<StopCause>
}

export const SERVING: Stopping = { stage: "serving", causes: [] }

export const hasReached = (stage: Stage, wanted: Stage): boolean => STAGES.indexOf(stage) >= STAGES.indexOf(wanted)

const isSignal = (cause: StopCause): boolean => cause.startsWith("SIG")

export const afterRequest = (before: Stopping, cause: StopCause): Stopping => {
  if (before.stage === "forced") return before
  const causes = [...before.causes, cause]
  if (cause === "the deadline" || causes.filter(isSignal).length > 1) return { stage: "forced", causes }
  const isUrgent = before.stage === "finishing" || (cause !== "SIGTERM" && cause !== "SIGHUP")
  return { stage: isUrgent ? "finishing" : "draining", causes }
}

interface StopSettings {
  readonly deadlineMs: number | undefined
  readonly runnerStopTimeoutMs: number
  readonly runnerKillMarginMs: number
}

/** A runner has its own time to stop, its own margin, and that margin again before the launcher kills it. */
const defaultDeadlineMs = ({ runnerStopTimeoutMs, runnerKillMarginMs }: StopSettings): number =>
  Math.round(runnerStopTimeoutMs + 2 * runnerKillMarginMs)

export const stopDeadlineMs = (settings: StopSettings): number =>
  Math.round(settings.deadlineMs ?? defaultDeadlineMs(settings))

/**
 * The time from the first request to a runner's SIGTERM, which starts the runner's own clock and so is sent no earlier
 * than needed. Undefined is not until the broker has gone.
 */
export const sigtermDelayMs = (settings: StopSettings, stageAtLaunch: Stage): number | undefined =>
  stageAtLaunch === "serving" ? Math.max(0, stopDeadlineMs(settings) - defaultDeadlineMs(settings)) : undefined

/**
 * The time from the first request until no further task is taken, where runners can retire. A deadline that has no room
 * for two kill margins is halved, so that a worker's last executions still find a runner.
 */
export const lastCallMs = (settings: StopSettings): number => {
  const deadlineMs = stopDeadlineMs(settings)
  const marginsMs = 2 * settings.runnerKillMarginMs
  return deadlineMs > marginsMs ? deadlineMs - marginsMs : deadlineMs / 2
}

/** The time that a runner whose broker has gone gets to leave by itself, unless the launcher is stopping. */
export const ORPHAN_GRACE_MS = 2000

/** The time from that runner's SIGTERM to its SIGKILL. */
export const timeToStopMs = (settings: StopSettings, stopTimeoutMs: number): number =>
  Math.min(stopDeadlineMs(settings), stopTimeoutMs + settings.runnerKillMarginMs)

/** Whether a runner's end came when its own clock ran out. Its timer and ours may differ by a little. */
export const isTimeUp = (sinceSigtermMs: number, stopTimeoutMs: number): boolean => sinceSigtermMs >= stopTimeoutMs - 50

/** Whether a fault shows that the broker has gone. A refusal does so only while the launcher has no connection. */
export const meansGone = ({ kind }: BrokerFault): boolean =>
  kind === "going-away" || kind === "refused" || kind === "unlisted"

/** Whether no task can come any more. A broker that has never let the launcher in is not waited for either. */
export const endsDrain = (fault: BrokerFault, wasEverConnected: boolean): boolean =>
  meansGone(fault) ||
  fault.kind === "draining" ||
  fault.kind === "unknown-host" ||
  (!wasEverConnected && (fault.kind === "wrong-token" || fault.kind === "wrong-service" || fault.kind === "tls"))

/** Whether a run's end makes the exit code 1. */
export const spoilsStop = (stage: Stage, ending: Ending): boolean =>
  stage !== "serving" && (ending === "killed" || ending === "unresponsive")
