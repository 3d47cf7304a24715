// The one place that decides whether to launch. The cycle acts on it; /readyz and the backlog's warning give its reason.

import type { BrokerFault } from "../broker/BrokerFault.js"
import type { BrokerState } from "../broker/BrokerState.js"
import { isBooting, type Kind } from "../runner/RunnerState.js"
import { hasReached } from "../stopStages.js"
import { areAllBlocked, bootEndOf, countsSince } from "./backlog.js"
import {
  awaitsAnswer,
  isConnected,
  isCrashLoop,
  type Limit,
  type QueueObstacle,
  type TypeState,
  usableRunners,
} from "./TypeState.js"

export const ROOM_FOR_A_RUNNER_MIB = 400
/** What a runner that still boots is about to take. */
export const BOOTING_RUNNER_MIB = 200
const RECHECK_COMMAND_MS = 2000

export type Reason =
  /** The launcher is not connected, or no further task can come. */
  | { readonly _tag: "NoBroker" }
  /** Nothing is needed: an offer stands, or there are runners and no backlog. */
  | { readonly _tag: "Offering" | "Served" }
  /** The broker has yet to show whether a run has failed, or whether tasks still wait. */
  | { readonly _tag: "Unconfirmed" }
  /** `isOverdue`: a boot has taken longer than any should. */
  | { readonly _tag: "Booting"; readonly isOverdue: boolean }
  | { readonly _tag: "BackingOff" }
  | { readonly _tag: "Unavailable"; readonly problem: string }
  | { readonly _tag: "Limit"; readonly limit: Limit }
  | { readonly _tag: "Memory"; readonly freeMiB: number }

export type Decision =
  | { readonly _tag: "Offer" }
  | {
      readonly _tag: "Start"
      readonly kind: Kind
      /** The launch's order in the boot queue: since when tasks have waited, or the type's last launch if later. */
      readonly since: number
      readonly obstacle: QueueObstacle | BrokerFault | undefined
    }
  /** The wait lasts until the state changes, or until that time. */
  | { readonly _tag: "Wait"; readonly reason: Reason; readonly until: number }

const wait = (reason: Reason, until = Number.POSITIVE_INFINITY): Decision => ({ _tag: "Wait", reason, until })

export const decide = (state: TypeState, now: number): Decision => {
  const { link, stage, waiting, limit, freeMiB, startProblem: problem } = state
  const usable = usableRunners(state)
  const counted = usable.filter(({ signalledAt }) => signalledAt === undefined)
  const kind = counted.some((runner) => runner.kind === "first") ? "added" : "first"
  const { pausedUntil } = state.failures[kind]
  // While stopping, a warm runner would be started only to be told to stop.
  const isWarm = state.keepWarm && stage === "serving"
  const isVacant = isWarm ? kind === "first" : usable.length === 0
  const isTaskSeen = waiting?.isCurrent === true && waiting.seenAt >= pausedUntil
  const unavailable =
    problem === undefined ? undefined : wait({ _tag: "Unavailable", problem }, now + RECHECK_COMMAND_MS)

  // 1. Is a runner wanted at all?
  if (unavailable && usable.length === 0) return unavailable
  if (link.phase !== "connected" || hasReached(stage, "finishing")) return wait({ _tag: "NoBroker" })
  if (!isVacant && waiting?.backlogSince === undefined) return wait({ _tag: "Served" })
  // 2. What holds up any launch?
  if (now < pausedUntil) return wait({ _tag: "BackingOff" }, pausedUntil)
  if (unavailable) return unavailable
  const booting = usable.find(isBooting)
  if (booting) return wait({ _tag: "Booting", isOverdue: now >= bootEndOf(booting) })
  if (state.unjudged.some(awaitsAnswer)) return wait({ _tag: "Unconfirmed" })
  // 3. A vacancy is filled at once if the type is warm, or else when a task is waiting.
  if (isVacant && !isWarm && !isTaskSeen)
    return link.offeredAt === undefined ? { _tag: "Offer" } : wait({ _tag: "Offering" })
  if (state.unjudged.length > 0) return wait({ _tag: "Unconfirmed" })
  if (isVacant && !isTaskSeen && now < state.restsUntil) return wait({ _tag: "Unconfirmed" }, state.restsUntil)
  const start: Decision = {
    _tag: "Start",
    kind,
    since: Math.max(waiting?.since ?? Number.POSITIVE_INFINITY, state.lastLaunchAt),
    obstacle: state.queuedBehind ?? link.fault,
  }
  if (isVacant) return start
  // 4. A backlog gets one more runner, once today's runners have had their chance, and if there is room.
  const hasNewcomer = usable.some((runner) => (waiting?.seenAt ?? now) < bootEndOf(runner))
  if (hasNewcomer) return wait({ _tag: "Unconfirmed" })
  if (counted.length >= limit.max) return wait({ _tag: "Limit", limit })
  if (counted.length > 0 && limit.setBy === "default" && freeMiB < ROOM_FOR_A_RUNNER_MIB)
    return wait({ _tag: "Memory", freeMiB })
  const isConfirmed = isTaskSeen && (areAllBlocked(state) || countsSince(state, waiting) !== undefined)
  return isConfirmed ? start : wait({ _tag: "Unconfirmed" })
}

export const reasonOf = (decision: Decision): Reason | undefined =>
  decision._tag === "Wait" ? decision.reason : undefined

/** When a decision may change although the state has not. */
export const expiryOf = (decision: Decision): number =>
  decision._tag === "Wait" ? decision.until : Number.POSITIVE_INFINITY

/** Whether a runner type has nothing left to wait for. A drain is not kept up for one that could serve no task. */
export const isDone = (state: TypeState, now: number, { hasNoMoreTasks }: BrokerState): boolean => {
  const { stage, runners, startProblem, failures } = state
  const isLooping = isCrashLoop(failures.first) && now < failures.first.pausedUntil
  const canServe = (isConnected(state) || !hasNoMoreTasks) && startProblem === undefined && !isLooping
  return runners.length === 0 && hasReached(stage, canServe ? "finishing" : "draining")
}
