// The rules of failure and back-off. docs/stopping.md says them in words; src/cycle/failures.ts acts on them.
import * as Schedule from "effect/Schedule"
import type { Run } from "./run.js"

/** A runner that has lived this long with its port open is not in a crash loop, however it ends. */
export const STABLE_MS = 10_000
export const CRASH_LOOP_RUNS = 3
/** After an early exit, the time in which a waiting task shows that the run has failed. */
export const DOUBT_MS = 1000

/** The pauses after failed runs in a row: 250 ms, doubling up to 10 s. It gives each pause. */
export const BackOff: Schedule.Schedule<number> = Schedule.count.pipe(
  Schedule.map((earlier) => Math.min(250 * 2 ** earlier, 10_000)),
  Schedule.addDelay((pauseMs) => pauseMs),
)

/** `excused` is a bad end that says nothing about the next run; `doubtful` is settled by whether a task is waiting. */
export type Verdict = "clean" | "excused" | "doubtful" | "failed"

export interface Circumstances {
  /** This run is the one that showed the type to be brittle. */
  readonly foundBrittle: boolean
  readonly brokerHasGone: boolean
}

export const verdictOn = (
  { ending, wasUp, lifetimeMs }: Run,
  { foundBrittle, brokerHasGone }: Circumstances,
): Verdict => {
  if (ending === "idle" || ending === "stopped") return "clean"
  if (foundBrittle || brokerHasGone || ending === "killed") return "excused"
  if (ending === "early") return "doubtful"
  return wasUp && lifetimeMs >= STABLE_MS ? "excused" : "failed"
}

/** Whether a run has ended of a connection to its health port. */
export const showsBrittle = ({ ending, causes }: Run): boolean =>
  causes.includes("brittle") && ending !== "idle" && ending !== "stopped"
