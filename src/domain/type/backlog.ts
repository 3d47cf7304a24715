// When waiting tasks are a backlog. A runner's offers are older than the launcher's short ones, so the broker accepts
// a short one only for a task that no runner has room for. docs/design.md has the rules in words.
import type { RunnerState } from "../runner/RunnerState.js"
import { NEVER, type TypeState, usableRunners, type Waiting } from "./TypeState.js"

/** A backlog takes three short offers, less their jitter. That outlasts a runner's 350 ms between its own offers. */
const BACKLOG_MS = 450
/** A runner makes its first offers 250 ms after its port has opened. */
const SETTLING_MS = 500
/** A boot that takes longer no longer excuses the waiting. */
export const BOOT_MS = 10_000
/** n8n fails a task after 60 s, which looks as if it had been taken. Its wait may have begun a boot before it was seen. */
const EXPIRES_MS = 45_000
export const WARN_AFTER_MS = 5000
export const UNREADY_AFTER_MS = 30_000

/** When a runner's boot is over, or has had its time. */
export const bootEndOf = ({ upAt, launchedAt }: RunnerState): number =>
  upAt === undefined ? launchedAt + BOOT_MS : upAt + SETTLING_MS

/** Since when the waiting has counted against today's runners, if accepted offers have shown it for long enough. */
export const countsSince = (state: TypeState, { since, seenAt }: Waiting): number | undefined => {
  const isOverdue = (runner: RunnerState): boolean => runner.upAt === undefined && seenAt >= bootEndOf(runner)
  const start = Math.max(
    since,
    ...usableRunners(state).map((runner) => (isOverdue(runner) ? NEVER : bootEndOf(runner))),
  )
  return seenAt - start >= BACKLOG_MS ? start : undefined
}

/** Beside such runners no wait is a gap between their offers, so one acceptance is a backlog. */
export const areAllBlocked = (state: TypeState): boolean => {
  const usable = usableRunners(state)
  return usable.length > 0 && usable.every(({ isBlocked }) => isBlocked)
}

export const afterAcceptance = (state: TypeState, now: number): Waiting => {
  const waiting = { since: now, crashes: 0, ...state.waiting, seenAt: now, isCurrent: true }
  const backlogSince = waiting.backlogSince ?? (areAllBlocked(state) ? now : countsSince(state, waiting))
  return { ...waiting, backlogSince }
}

/** The waiting as it was last seen, once a runner or the connection has ended. */
export const outdated = ({ waiting }: TypeState): Waiting | undefined => waiting && { ...waiting, isCurrent: false }

/** The age of the backlog when an offer last showed it, or 0. */
export const seenAgeMs = ({ seenAt, backlogSince = seenAt }: Waiting): number => Math.max(0, seenAt - backlogSince)

/** Whether every offer since before that runner's port opened has found a task. */
export const hasWaitedThroughout = ({ waiting }: TypeState, { launchedAt, upAt = launchedAt }: RunnerState): boolean =>
  waiting !== undefined && waiting.since <= upAt

/**
 * What it shows of a runner if those tasks are gone now. They may have expired, or have gone with their broker
 * or to another runner.
 */
export const creditFor = ({ waiting }: TypeState, runner: RunnerState, now: number): "taken" | "gone" => {
  // A preload would have told of a task.
  if (runner.hasPreload) return "gone"
  const mayHaveExpired = waiting === undefined || waiting.spansLoss || now - waiting.since >= EXPIRES_MS
  const mayBeAnothers = runner.hasHadCompany && runner.wasConnected !== true
  return mayHaveExpired || mayBeAnothers ? "gone" : "taken"
}

/** Whether a living runner seems able to serve. The kernel's word counts only where offers have shown nothing. */
export const seemsToWork = (state: TypeState, runner: RunnerState): boolean =>
  runner.firstTasks === "taken" || (!hasWaitedThroughout(state, runner) && runner.wasConnected !== false)

/** A first runner that may never have taken a task: the first offer after its boot found one waiting, and all since. */
export const suspectOf = (state: TypeState, { since, crashes }: Waiting): RunnerState | undefined =>
  usableRunners(state).find(
    (runner) =>
      crashes === 0 && runner.kind === "first" && runner.firstTasks !== "taken" && since <= bootEndOf(runner) + 100,
  )
