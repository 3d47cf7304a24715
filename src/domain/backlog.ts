// The rules for tasks that wait although a runner is up. docs/backlog.md says them in words; src/cycle/backlog.ts acts
// on them. A runner's offers are older than the launcher's short ones, so the broker accepts a short one only for a
// task that no runner has room for.

export const SHORT_OFFER_VALID_MS = 20
export const SHORT_OFFER_EVERY_MS = 250
/** While a backlog lasts and nothing can be done. Each deferral costs the broker something. */
export const STUCK_OFFER_EVERY_MS = 1000
/** A task that went to a dying runner is free again after 2 s, and n8n 1.123 then waits for an offer to arrive. */
export const AFTER_EXIT_MS = 5000
/** Longer than the gaps in which a runner renews its offers. */
const BACKLOG_MS = 500
/** A timer may fire a little early, which must not cost a whole further offer. */
const TIMER_SLACK_MS = 10
/** A runner makes its first offers 250 ms after its port has opened. */
const SETTLING_MS = 500
export const WARN_AFTER_MS = 5000
export const UNREADY_AFTER_MS = 30_000
/** No signal retires a runner without risk to its tasks, so an added one has to leave by itself. */
export const ADDED_IDLE_TIMEOUT_S = 3
export const ROOM_FOR_A_RUNNER_MIB = 400

/** The most runners of a type, and what says so. */
export interface Limit {
  readonly max: number
  readonly setBy: "variable" | "file" | "default" | "N8N_RUNNERS_MAX_CONCURRENCY" | "N8N_RUNNERS_ID"
}

/** Short offers that have been accepted without a break. */
export interface Streak {
  readonly since: number
  /** When the backlog began, once the streak is one. It lasts until the break, whatever runners come and go. */
  readonly backlogSince?: number
}

/** For each runner, when its port opened, or undefined while it boots. */
export type Openings = ReadonlyArray<number | undefined>

/** The time from which waiting counts against these runners, if it has counted for long enough. */
const backlogStart = ({ since }: Streak, openings: Openings, now: number): number | undefined => {
  const start = Math.max(since, ...openings.map((upAt) => (upAt ?? Number.POSITIVE_INFINITY) + SETTLING_MS))
  return now - start >= BACKLOG_MS - TIMER_SLACK_MS ? start : undefined
}

/** The streak after the offer that was made at `now` has been accepted. */
export const afterAcceptance = (before: Streak | undefined, openings: Openings, now: number): Streak => {
  const streak = before ?? { since: now }
  const backlogSince = streak.backlogSince ?? backlogStart(streak, openings, now)
  return backlogSince === undefined ? streak : { ...streak, backlogSince }
}

/** What stops another runner. */
export type Obstacle =
  | { readonly _tag: "Booting" | "BackingOff" | "Unavailable" }
  | { readonly _tag: "Limit"; readonly limit: Limit }
  | { readonly _tag: "Memory"; readonly freeMiB: number }

export interface Situation {
  readonly streak: Streak
  readonly now: number
  readonly openings: Openings
  readonly limit: Limit
  readonly isBackingOff: boolean
  readonly canStart: boolean
  readonly freeMiB: number
}

/** The decision on a backlog: undefined is to add a runner. */
export const obstacleTo = ({
  streak,
  now,
  openings,
  limit,
  isBackingOff,
  canStart,
  freeMiB,
}: Situation): Obstacle | undefined => {
  if (isBackingOff) return { _tag: "BackingOff" }
  if (!canStart) return { _tag: "Unavailable" }
  // With no runner, the standing offer starts the first.
  if (openings.length === 0 || backlogStart(streak, openings, now) === undefined) return { _tag: "Booting" }
  if (openings.length >= limit.max) return { _tag: "Limit", limit }
  return limit.setBy === "default" && freeMiB < ROOM_FOR_A_RUNNER_MIB ? { _tag: "Memory", freeMiB } : undefined
}

/** Whether tasks have waited ever since a runner's launch. The first short offer comes a little after that. */
export const predates = ({ since }: Streak, launchedAt: number): boolean =>
  since <= launchedAt + 2 * SHORT_OFFER_EVERY_MS
