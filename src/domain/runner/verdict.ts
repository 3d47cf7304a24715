// Why a run ended. This is judged here alone, from the strongest evidence down: what the launcher did to the runner,
// what became of the broker, what the preload and offers have shown, and last the hints: what the kernel says, and what the runner
// printed. A hint may explain an end, or hasten a launch. It never overrules an offer.

import { isHangUp } from "./account.js"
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
  /**
   * `stayed`: the broker has answered since the run's end. With `came back`, it has done so on a new connection, and
   * the runner may have lost its own with the old one.
   */
  readonly broker: "stayed" | "came back" | "lost" | undefined
  /** What has become of the tasks for which the runner booted. Undefined if there were none. */
  readonly firstTasks: "taken" | "gone" | "last seen waiting" | undefined
  /** What they count as, if they were last seen waiting and the next offer finds none. */
  readonly credit: "taken" | "gone"
  /** Whether the first offer after that answer found a task. */
  readonly isTaskWaiting?: boolean
}

const SIGNS_OF_A_TASK: ReadonlyArray<KnownCause> = ["task-code", "out-of-heap", "fatal-rejection"]
/** These causes show that someone else has told the runner to stop, or has probed its port. */
const SIGNS_OF_OTHERS: ReadonlyArray<KnownCause> = ["stop-timeout", "crashes-on-probe"]

const printed = ({ causes }: Run, signs: ReadonlyArray<KnownCause>): boolean =>
  signs.some((sign) => causes.includes(sign))

const hasSignOfTask = (run: Run): boolean => {
  const isHinted = run.wasKilledForMemory === true || printed(run, SIGNS_OF_A_TASK)
  if (run.testimony === undefined) return isHinted
  const { tasks, culprit, closeCode } = run.testimony
  return culprit !== undefined || (tasks.length > 0 && (isHinted || isHangUp(closeCode)))
}

/** Without a connection, a heap error or a frame of task code may come from the boot. */
const pointsToTask = (run: Run): boolean => run.wasConnected === true && hasSignOfTask(run)

/** Whether the runner's own time to stop ran out after the launcher's SIGTERM. An older runner exits 1, and says so. */
const ranOutOfTime = (run: Run): boolean => {
  if (run.usedAllItsTime === undefined || run.ending === "idle") return false
  return printed(run, ["stop-timeout"]) || (run.ending === "stopped" && run.usedAllItsTime)
}

const verdictOnServed = (run: Run): Verdict => {
  if (!isCrash(run)) return "worked"
  if (run.diedOfStopSignal && !run.wasKilledForMemory) return "worked"
  if (hasSignOfTask(run)) return "task-crash"
  return printed(run, SIGNS_OF_OTHERS) ? "worked" : "crash"
}

/** The verdict on a run that no offer has shown to have served, and that ended of its own accord. */
const verdictOnCleanExit = (run: Run, tasks: Evidence["firstTasks"], isTaskWaiting: boolean): Verdict => {
  // A task may come just as a runner idles out. Only one that has waited all along is held against it.
  if (tasks === "last seen waiting" || (isTaskWaiting && run.ending === "early")) return "failed-start"
  return run.wasConnected ? "worked" : "unproven"
}

/** The verdict on a run whose broker is not to blame. */
const verdictOnRunner = ({ run, firstTasks, credit, isTaskWaiting }: Evidence): Verdict | undefined => {
  if (!run.wasUp && run.ending !== "idle") return "failed-start"
  // Even where it can't change the verdict, that offer tells a task that is left waiting from the next one to come.
  if (isTaskWaiting === undefined) return undefined
  const tasks = firstTasks === "last seen waiting" && !isTaskWaiting ? credit : firstTasks
  // Offers can't tell one task from the next, so in a queue of tasks that each crash a runner they show no gap.
  if (tasks === "taken" || (isCrash(run) && pointsToTask(run))) return verdictOnServed(run)
  if (run.ending === "idle" || run.ending === "early") return verdictOnCleanExit(run, tasks, isTaskWaiting)
  const hasLasted = run.lifetimeMs >= STABLE_MS && run.wasConnected !== false
  return hasLasted || (tasks === "gone" && !isTaskWaiting) ? "unproven" : "failed-start"
}

/** The verdict on a run. Undefined for as long as it needs evidence that has not come. */
export const verdictOn = (evidence: Evidence): Verdict | undefined => {
  const { run, broker } = evidence
  // 1. What the launcher did. A runner whose broker has gone has no task to cut short.
  if (run.ending === "spawn_failed") return "failed-start"
  if (ranOutOfTime(run)) return evidence.isOrphan ? "stopped" : "cut-short"
  if (run.ending === "stopped" || run.ending === "killed") return "stopped"
  if (run.ending === "idle" && evidence.firstTasks === "taken") return "worked"
  // 2. What became of the broker. The runner may notice its death before the launcher does, so the verdict waits.
  if (broker === undefined) return undefined
  if (broker === "lost") return "lost-broker"
  if (broker === "came back" && (!pointsToTask(run) || printed(run, ["hung-up"]))) return "lost-broker"
  // 3. What the preload and offers have shown, and 4. the hints.
  if (run.wasProbed && printed(run, ["crashes-on-probe"])) return "probe-crash"
  return verdictOnRunner(evidence)
}
