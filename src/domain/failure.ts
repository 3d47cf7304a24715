// The rules of failure and back-off. docs/design.md says them in words.
import type { RunnerEvent } from "./Events.js"
import { isCrash, type Run } from "./run.js"
import { CRASH_LOOP_RUNS, type Failures, isCrashLoop, type TypeState } from "./state.js"
import type { FirstTasks } from "./waiting.js"

/** A runner that has lived this long with its port open is not in a crash loop, however it ends. */
export const STABLE_MS = 10_000
/** After an early exit, the time in which a waiting task shows that the run has failed. */
export const DOUBT_MS = 1000
const ADDED_IDLE_MS = 3000
const MAX_DOUBLINGS = 5

/**
 * `worked` was seen to work, and `clean` only not to fail. `inconclusive` is a bad end that says nothing about the next
 * run, and `doubtful` is settled by whether a task is waiting.
 */
export type Verdict = "worked" | "clean" | "inconclusive" | "doubtful" | "failed"

/** Whether a runner has shown that it can serve: it came up, and there is a sign that it got a task. */
export const hasServed = ({ wasUp, causes, wasKilledForMemory }: Run, firstTasks: FirstTasks): boolean =>
  wasUp &&
  (firstTasks === "taken" ||
    wasKilledForMemory === true ||
    causes.some((cause) => cause === "task-code" || cause === "out-of-heap"))

export const verdictOn = (run: Run, firstTasks: FirstTasks, hasOutsideCause: boolean): Verdict => {
  const { ending, wasUp, lifetimeMs } = run
  if (ending === "idle") return "worked"
  if (ending === "stopped") return wasUp ? "clean" : "inconclusive"
  if (hasOutsideCause || ending === "killed") return "inconclusive"
  if (hasServed(run, firstTasks)) return "worked"
  if (ending === "early") return "doubtful"
  if (wasUp && lifetimeMs >= STABLE_MS) return "inconclusive"
  return wasUp && firstTasks === "last seen waiting" ? "doubtful" : "failed"
}

/** Whether a run has ended of a connection to its health port. */
export const diedOfProbe = ({ ending, causes }: Run): boolean =>
  causes.includes("crashes-on-probe") && ending !== "idle" && ending !== "stopped"

export type Judged = readonly [Failures, ...ReadonlyArray<RunnerEvent>]

/** Starts the count again. A pause or a doubt that another run has left stays. */
export const forgiven = (before: Failures): Failures => ({ ...before, count: 0 })

/** `run` is undefined while the runner lives. */
export const afterWorking = (before: Failures, run?: Run): Judged => [
  forgiven(before),
  ...(isCrashLoop(before) ? [{ _tag: "CrashLoopEnded" } as const] : []),
  ...(run && isCrash(run) ? [{ _tag: "CrashedServing" } as const] : []),
]

/** The pause is 250 ms, doubling up to 10 s. */
export const afterFailing = (before: Failures, run: Run, now: number): Judged => {
  const [count, delayMs] = [before.count + 1, Math.min(250 * 2 ** before.count, 10_000)]
  const loop = count === CRASH_LOOP_RUNS ? [{ _tag: "CrashLoop", failures: count, run } as const] : []
  return [{ count, status: run.status, pausedUntil: now + delayMs }, ...loop, { _tag: "BackingOff", delayMs }]
}

export const afterVerdict = (before: Failures, verdict: Verdict, run: Run, now: number): Judged => {
  if (verdict === "worked") return afterWorking(before, run)
  if (verdict === "failed") return afterFailing(before, run, now)
  return [verdict === "doubtful" ? { ...before, inDoubt: run } : verdict === "clean" ? forgiven(before) : before]
}

/**
 * An added runner's idle timeout, in whole seconds. No signal retires a runner without risk to its tasks, so it has to
 * leave by itself, and soon. But its idle timer runs while it boots, and a boot that outlasts it fails.
 */
export const addedIdleTimeoutS = ({ lastBootMs, failedBoots }: TypeState): number =>
  Math.ceil((ADDED_IDLE_MS + 2 * lastBootMs) / 1000) * 2 ** Math.min(failedBoots, MAX_DOUBLINGS)
