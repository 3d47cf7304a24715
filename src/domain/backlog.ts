// What offers show of waiting tasks. A runner's offers are older than the launcher's short ones, and the broker prefers
// the oldest. So it accepts a short one only for a task that no runner has room for. Acceptances that go on are a
// backlog, which lasts until an offer goes untaken.

import { bootEndOf, hasPreload, isUp, type RunnerState, upAtOf } from "./RunnerState.js"
import { NEVER, type PendingTasks, type TypeState, usableRunners } from "./TypeState.js"

/** Since when the waiting has counted against today's runners, if accepted offers have shown it for long enough. */
export const countsSince = (state: TypeState, { since, seenAt }: PendingTasks): number | undefined => {
  const excusedUntil = (runner: RunnerState): number => {
    const bootEnd = bootEndOf(runner, state.policy)
    const isOverdue = !isUp(runner) && seenAt >= bootEnd
    return isOverdue ? NEVER : bootEnd
  }
  const start = Math.max(since, ...usableRunners(state).map(excusedUntil))
  return seenAt - start >= state.policy.backlogMs ? start : undefined
}

/** Beside such runners no wait is a gap between their offers, so one acceptance is a backlog. */
export const areAllBlocked = (state: TypeState): boolean => {
  const usable = usableRunners(state)
  return usable.length > 0 && usable.every(({ view }) => view === "blocked")
}

export const afterAcceptance = (state: TypeState, now: number): PendingTasks => {
  const tasks = { since: now, crashes: 0, ...state.pendingTasks, seenAt: now, isCurrent: true }
  const backlogSince = tasks.backlogSince ?? (areAllBlocked(state) ? now : countsSince(state, tasks))
  return { ...tasks, backlogSince }
}

export const hasBacklog = ({ pendingTasks }: TypeState): boolean => pendingTasks?.backlogSince !== undefined

/** The age of the backlog when an offer last showed it, or 0. */
export const seenAgeMs = ({ seenAt, backlogSince = seenAt }: PendingTasks): number => Math.max(0, seenAt - backlogSince)

/** Whether every offer since before that runner was up has found a task. */
export const hasWaitedThroughout = ({ pendingTasks }: TypeState, runner: RunnerState): boolean =>
  pendingTasks !== undefined && pendingTasks.since <= (upAtOf(runner) ?? runner.launchedAt)

/**
 * What it shows of a runner if those tasks are gone now. They may have expired, or have gone with their broker
 * or to another runner.
 */
export const creditFor = ({ pendingTasks, policy }: TypeState, runner: RunnerState, now: number): "taken" | "gone" => {
  // A preload would have told of a task.
  if (hasPreload(runner)) return "gone"
  const mayHaveExpired =
    pendingTasks === undefined || pendingTasks.spansLoss || now - pendingTasks.since >= policy.mayExpireMs
  const mayBeAnothers = runner.hasHadCompany && runner.connection.seen !== "connected"
  return mayHaveExpired || mayBeAnothers ? "gone" : "taken"
}

/** Whether a living runner seems able to serve. The kernel's word counts only where offers have shown nothing. */
export const seemsToWork = (state: TypeState, runner: RunnerState): boolean =>
  runner.firstTasks === "taken" || (!hasWaitedThroughout(state, runner) && runner.connection.seen !== "absent")

/** A first runner that may never have taken a task: the first offer after its boot found one waiting, and all since. */
export const suspectOf = (state: TypeState, { since, crashes }: PendingTasks): RunnerState | undefined =>
  usableRunners(state).find(
    (runner) =>
      crashes === 0 &&
      runner.kind === "first" &&
      runner.firstTasks !== "taken" &&
      since <= bootEndOf(runner, state.policy) + state.policy.offerAnswerMs,
  )
