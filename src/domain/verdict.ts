// Why a run ended. This is judged here alone, from the strongest evidence down: what the launcher did to the runner,
// what became of the broker, what the preload and offers have shown, and last the hints: what the kernel says, and what
// the runner printed. A hint may explain an end, or hasten a launch. It never overrules an offer.

import { creditFor, hasWaitedThroughout } from "./backlog.js"
import type { Policy } from "./policy.js"
import { CLOSE_CODES, diedOf, isCrash, isHangUp, type KnownCause, type Run } from "./Run.js"
import { isOrphan, type RunnerState } from "./RunnerState.js"
import type { TypeState } from "./TypeState.js"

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

/** What is known of a run at its exit. */
export interface Evidence {
  readonly run: Run
  readonly endedAt: number
  /** The runner's broker was known to have gone. */
  readonly isOrphan: boolean
  /** The launcher has lost a connection during the run, and the runner may have lost its own with that. */
  readonly hasOutlivedLink: boolean
  readonly isLinkUp: boolean
  /** What has become of the tasks for which the runner booted. */
  readonly firstTasks: RunnerState["firstTasks"] | "last seen waiting"
  /** What they count as, if they were last seen waiting and the next offer finds none. */
  readonly credit: "taken" | "gone"
}

export const evidenceOf = (state: TypeState, runner: RunnerState, run: Run, now: number): Evidence => {
  const { broker, trust } = runner.connection
  const isStillWaiting = runner.firstTasks === "unknown" && hasWaitedThroughout(state, runner)
  return {
    run,
    endedAt: now,
    isOrphan: isOrphan(runner),
    // A connection that leads nowhere can stay open for any time, so then only the runner's words tell.
    hasOutlivedLink: broker !== "kept" || (trust !== "full" && printed(run, ["hung-up"])),
    isLinkUp: state.link.phase === "connected",
    firstTasks: isStillWaiting ? "last seen waiting" : runner.firstTasks,
    credit: creditFor(state, runner, now),
  }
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
const pointsToTask = (run: Run): boolean => run.connection === "connected" && hasSignOfTask(run)

/** Whether the runner's own time to stop ran out after the launcher's SIGTERM. An older runner exits 1, and says so. */
const ranOutOfTime = (run: Run): boolean => {
  if (run.usedAllItsTime === undefined || run.ending === "idle") return false
  return printed(run, ["stop-timeout"]) || (run.ending === "stopped" && run.usedAllItsTime)
}

const verdictOnServed = (run: Run): Verdict => {
  if (!isCrash(run)) return "worked"
  if (diedOf(run.exit, "SIGHUP", "SIGINT", "SIGKILL", "SIGTERM") && !run.wasKilledForMemory) return "worked"
  if (hasSignOfTask(run)) return "task-crash"
  return printed(run, SIGNS_OF_OTHERS) ? "worked" : "crash"
}

/** The verdict on a run that no offer has shown to have served, and that ended of its own accord. */
const verdictOnCleanExit = (run: Run, tasks: Evidence["firstTasks"], isTaskWaiting: boolean): Verdict => {
  // A task may come just as a runner idles out. Only one that has waited all along is held against it.
  if (tasks === "last seen waiting" || (isTaskWaiting && run.ending === "early")) return "failed-start"
  return run.connection === "connected" ? "worked" : "unproven"
}

/** 1. The verdict, if it needs no word from the broker. A runner whose broker has gone has no task to cut short. */
export const verdictAtExit = ({
  run,
  isOrphan,
  hasOutlivedLink,
  isLinkUp,
  firstTasks,
}: Evidence): Verdict | undefined => {
  if (run.ending === "spawn_failed") return "failed-start"
  if (ranOutOfTime(run)) return isOrphan ? "stopped" : "cut-short"
  if (run.ending === "stopped" || run.ending === "killed") return "stopped"
  if (run.ending === "idle" && firstTasks === "taken") return "worked"
  return isOrphan || (hasOutlivedLink && !isLinkUp) ? "lost-broker" : undefined
}

/** 2. The verdict once the broker has shown that it lives, if it needs no offer. */
export const verdictAfterAnswer = ({ run, hasOutlivedLink }: Evidence): Verdict | undefined => {
  if (hasOutlivedLink && (!pointsToTask(run) || printed(run, ["hung-up"]))) return "lost-broker"
  if (run.wasProbed && printed(run, ["crashes-on-probe"])) return "probe-crash"
  return !run.wasUp && run.ending !== "idle" ? "failed-start" : undefined
}

/** 3. The verdict once the next offer has shown whether a task waits. */
export const verdictAfterOffer = (
  { run, firstTasks, credit }: Evidence,
  isTaskWaiting: boolean,
  policy: Policy,
): Verdict => {
  const tasks = firstTasks === "last seen waiting" && !isTaskWaiting ? credit : firstTasks
  // Offers can't tell one task from the next, so in a queue of tasks that each crash a runner they show no gap.
  if (tasks === "taken" || (isCrash(run) && pointsToTask(run))) return verdictOnServed(run)
  if (run.ending === "idle" || run.ending === "early") return verdictOnCleanExit(run, tasks, isTaskWaiting)
  const hasLasted = run.lifetimeMs >= policy.stableMs && run.connection !== "absent"
  return hasLasted || (tasks === "gone" && !isTaskWaiting) ? "unproven" : "failed-start"
}

/** Node words an unawaited Error as it does any other throw, so a crash in task code may be one unless a timer threw. */
const mayBeRejection = (causes: ReadonlyArray<KnownCause>): boolean =>
  !causes.includes("stray-rejection") &&
  (causes.includes("fatal-rejection") || (causes.includes("task-code") && !causes.includes("timer")))

/** The known cause that goes with a verdict, if its remedy is worth a warning. */
export const causeOf = (verdict: Verdict, { run, hasOutlivedLink }: Evidence): KnownCause | undefined => {
  if (verdict === "lost-broker") return undefined
  if (verdict === "cut-short") return "stop-timeout"
  if (verdict === "probe-crash") return "crashes-on-probe"
  if (verdict === "task-crash" && !run.hasRejectionMode && mayBeRejection(run.causes)) return "fatal-rejection"
  if (run.testimony?.closeCode === CLOSE_CODES.unresponsive) return "heartbeat"
  if (run.testimony?.closeCode === CLOSE_CODES.tooLarge) return "payload"
  const hasBrokerStayed = verdict !== "stopped" && !hasOutlivedLink
  const wasHungUpOn = hasBrokerStayed && run.connection === "connected" && isCrash(run) && printed(run, ["hung-up"])
  return wasHungUpOn ? "hung-up" : undefined
}
