// What follows from the verdict on a run: the count of failed starts, the pause, and what is said of it.

import type { RunnerEvent } from "../Events.js"
import { CLOSE_CODES } from "../runner/account.js"
import { type KnownCause, mayBeRejection } from "../runner/outputPatterns.js"
import { isCrash, type Run } from "../runner/RunFacts.js"
import type { Evidence, Verdict } from "../runner/verdict.js"
import { CRASH_LOOP_RUNS, type Failures, isCrashLoop } from "./TypeState.js"

const FIRST_PAUSE_MS = 250
const LONGEST_PAUSE_MS = 10_000

type Counted = readonly [Failures, ...ReadonlyArray<RunnerEvent>]

const hasWorked = (verdict: Verdict): boolean => verdict === "worked" || verdict === "crash" || verdict === "task-crash"

/** Starts the count again. A pause that another run has left stays. */
export const forgiven = (before: Failures): Failures => ({ ...before, count: 0 })

export const afterWorking = (before: Failures): Counted =>
  isCrashLoop(before) ? [forgiven(before), { _tag: "CrashLoopEnded" }] : [forgiven(before)]

const afterFailing = (before: Failures, run: Run, now: number): Counted => {
  const count = before.count + 1
  const delayMs = Math.min(FIRST_PAUSE_MS * 2 ** before.count, LONGEST_PAUSE_MS)
  const loop = count === CRASH_LOOP_RUNS ? [{ _tag: "CrashLoop", failures: count, run } as const] : []
  return [{ count, status: run.status, pausedUntil: now + delayMs }, ...loop, { _tag: "BackingOff", delayMs, run }]
}

export const afterVerdict = (before: Failures, verdict: Verdict, run: Run, now: number): Counted => {
  if (verdict === "failed-start") return afterFailing(before, run, now)
  return hasWorked(verdict) ? afterWorking(before) : [before]
}

/** The known cause that goes with a verdict, if its remedy is worth a warning. */
const causeOf = (verdict: Verdict, { run, broker }: Evidence): KnownCause | undefined => {
  if (verdict === "cut-short") return "stop-timeout"
  if (verdict === "probe-crash") return "crashes-on-probe"
  if (verdict === "task-crash" && !run.hasRejectionMode && mayBeRejection(run.causes)) return "fatal-rejection"
  const closeCode = verdict === "lost-broker" ? undefined : run.testimony?.closeCode
  if (closeCode === CLOSE_CODES.unresponsive) return "heartbeat"
  if (closeCode === CLOSE_CODES.tooLarge) return "payload"
  const wasHungUpOn = broker === "stayed" && run.wasConnected && isCrash(run) && run.causes.includes("hung-up")
  return wasHungUpOn ? "hung-up" : undefined
}

/** The events that say why a run ended. */
export const eventsOf = (verdict: Verdict, evidence: Evidence): ReadonlyArray<RunnerEvent> => {
  const { run, isOrphan } = evidence
  const cause = causeOf(verdict, evidence)
  const events: Array<RunnerEvent> = cause ? [{ _tag: "CauseSeen", cause, tasks: run.testimony?.tasks }] : []
  if (verdict === "task-crash" || verdict === "crash")
    events.push({ _tag: "CrashedServing", run, isExplained: verdict === "task-crash" })
  if (verdict === "failed-start" && (run.ending === "early" || run.ending === "idle"))
    events.push({ _tag: "TaskLeftWaiting", run })
  if (verdict === "lost-broker" && run.ending === "error" && !isOrphan) events.push({ _tag: "EndedWithBroker", run })
  return events
}
