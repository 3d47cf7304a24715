// Why a run ended. This is judged here alone, from the strongest evidence down: what the launcher did to the runner,
// what became of the broker, what the kernel says, and last what the runner printed.
import type { KnownCause } from "./outputPatterns.js"
import { isCrash, type Run } from "./RunFacts.js"

/** A runner that has lived this long with its port open has not failed to start, however it ends. */
export const STABLE_MS = 10_000

export type Verdict =
  /** The launcher stopped the runner. With `cut-short`, the runner's own time to stop ran out. */
  | "stopped"
  | "cut-short"
  /** The runner may have ended only because its broker did. */
  | "lost-broker"
  /** The launcher's connection to its health port crashed it. */
  | "probe-crash"
  /** The runner crashed while it served, and either the kernel or its output points to a task. */
  | "task-crash"
  /** The runner crashed while it served, and nothing says why. */
  | "crash"
  /** The runner worked, and no task is to blame for its end. */
  | "worked"
  | "failed-start"
  /** Nothing shows whether it could serve. */
  | "unproven"

/** A run that has ended, with what the launcher has learnt since. What it has yet to learn is undefined. */
export interface Evidence {
  readonly run: Run
  /** The runner's broker was known to have gone before the run ended. */
  readonly isOrphan: boolean
  /** The runner lived long enough to make its first offers. Its idle timer runs during the boot, and can end sooner. */
  readonly hasOutlivedBoot: boolean
  /**
   * `stayed`: the broker has answered since the run's end, on a connection that stood throughout the run. With
   * `came back`, that connection is a newer one.
   */
  readonly broker: "stayed" | "came back" | "lost" | undefined
  /** What has become of the tasks for which the runner booted. Undefined if there were none, or nobody can say. */
  readonly firstTasks: "taken" | "last seen waiting" | undefined
  /** Whether the first offer after that answer found a task. */
  readonly isTaskWaiting?: boolean
}

const SIGNS_OF_A_TASK: ReadonlyArray<KnownCause> = ["task-code", "out-of-heap", "fatal-rejection"]
/** These causes show that someone else has told the runner to stop, or has probed its port. */
const SIGNS_OF_OTHERS: ReadonlyArray<KnownCause> = ["stop-timeout", "crashes-on-probe"]

const printed = ({ causes }: Run, signs: ReadonlyArray<KnownCause>): boolean =>
  signs.some((sign) => causes.includes(sign))

/** A runner that had no connection has had no task, whatever it prints. */
const pointsToTask = (run: Run): boolean =>
  run.wasConnected === true && (run.wasKilledForMemory === true || printed(run, SIGNS_OF_A_TASK))

/** Whether the runner's own time to stop ran out after the launcher's SIGTERM. An older runner exits 1, and says so. */
const ranOutOfTime = (run: Run): boolean => {
  if (run.usedAllItsTime === undefined || run.ending === "idle") return false
  return printed(run, ["stop-timeout"]) || (run.ending === "stopped" && run.usedAllItsTime)
}

const verdictOnServed = (run: Run): Verdict => {
  if (!isCrash(run)) return "worked"
  if (run.diedOfStopSignal && !run.wasKilledForMemory) return "worked"
  if (pointsToTask(run)) return "task-crash"
  if (printed(run, SIGNS_OF_OTHERS)) return "worked"
  return run.wasConnected ? "crash" : "unproven"
}

/** The verdict on a run whose broker is not to blame. */
const verdictOnRunner = ({ run, firstTasks, isTaskWaiting }: Evidence): Verdict | undefined => {
  const hasLeftCleanly = run.ending === "idle" || run.ending === "early"
  const couldServe = run.wasUp && run.wasConnected !== false
  if (!couldServe && !hasLeftCleanly) return "failed-start"
  // Even where it can't change the verdict, that offer tells a task that is left waiting from the next one to come.
  if (isTaskWaiting === undefined) return undefined
  if (!couldServe) return isTaskWaiting ? "failed-start" : "unproven"
  if (firstTasks === "taken" || pointsToTask(run)) return verdictOnServed(run)
  if (hasLeftCleanly && isTaskWaiting) return "failed-start"
  if (hasLeftCleanly) return run.wasConnected || firstTasks !== undefined ? "worked" : "unproven"
  if (run.lifetimeMs >= STABLE_MS) return "unproven"
  return firstTasks === "last seen waiting" && !isTaskWaiting ? verdictOnServed(run) : "failed-start"
}

/** The verdict on a run. Undefined for as long as it needs evidence that has not come. */
export const verdictOn = (evidence: Evidence): Verdict | undefined => {
  const { run, broker } = evidence
  // 1. What the launcher did. A runner whose broker has gone has no task to cut short.
  if (run.ending === "spawn_failed") return "failed-start"
  if (ranOutOfTime(run)) return evidence.isOrphan ? "stopped" : "cut-short"
  if (run.ending === "stopped" || run.ending === "killed") return "stopped"
  if (run.ending === "idle" && run.wasConnected && evidence.hasOutlivedBoot) return "worked"
  // 2. What became of the broker. The runner may notice its death before the launcher does, so the verdict waits.
  if (broker === undefined) return undefined
  if (broker === "lost") return "lost-broker"
  if (broker === "came back" && (!pointsToTask(run) || printed(run, ["hung-up"]))) return "lost-broker"
  // 3. What the kernel says, and 4. what the runner printed.
  if (run.wasProbed && printed(run, ["crashes-on-probe"])) return "probe-crash"
  return verdictOnRunner(evidence)
}
