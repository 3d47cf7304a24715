// The one place that decides whether to launch, and how. The cycle acts on the decision, and /readyz and the backlog's
// warning give its reason, so they can't disagree.

import type { BrokerFault } from "./BrokerFault.js"
import type { BrokerState } from "./BrokerState.js"
import { areAllBlocked, countsSince, hasBacklog } from "./backlog.js"
import { bootEndOf, isUp, type Kind, type RunnerState, stopStepsOf } from "./RunnerState.js"
import { hasReached } from "./Shutdown.js"
import {
  attachedRunners,
  awaitsOffer,
  hasOpenVerdict,
  isConnected,
  isCrashLoop,
  type Limit,
  livingRunners,
  type QueueObstacle,
  type TypeState,
  usableRunners,
} from "./TypeState.js"

export type Reason =
  /** The launcher is not connected, or no further task can come. */
  | { readonly _tag: "NoBroker" }
  /** Nothing is needed: an offer stands, or there are runners and no backlog. */
  | { readonly _tag: "Offering" | "Served" }
  /** The broker has yet to show whether the last run has failed. */
  | { readonly _tag: "AwaitingVerdict" }
  /** A runner that is only kept warm follows a short run after a pause. */
  | { readonly _tag: "Resting" }
  /** The newest runner has not had its chance at the tasks. */
  | { readonly _tag: "Settling" }
  /** The next offer has to show that tasks still wait. */
  | { readonly _tag: "AwaitingOffer" }
  /** `isOverdue`: a boot has taken longer than any should. */
  | { readonly _tag: "Booting"; readonly isOverdue: boolean }
  | { readonly _tag: "BackingOff" }
  | { readonly _tag: "Unavailable"; readonly problem: string }
  | { readonly _tag: "Limit"; readonly limit: Limit }
  | { readonly _tag: "Memory"; readonly freeMiB: number; readonly neededMiB: number }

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
  const { policy, link, stage, pendingTasks, limit, freeMiB, startProblem: problem } = state
  const usable = usableRunners(state)
  const counted = usable.filter((runner) => stopStepsOf(runner).signalledAt === undefined)
  const kind = counted.some((runner) => runner.kind === "first") ? "added" : "first"
  const { pausedUntil } = state.failures[kind]
  // While stopping, a warm runner would be started only to be told to stop.
  const isWarm = state.keepWarm && stage === "serving"
  const isVacant = isWarm ? kind === "first" : usable.length === 0
  const isTaskSeen = pendingTasks?.isCurrent === true && pendingTasks.seenAt >= pausedUntil
  const unavailable =
    problem === undefined ? undefined : wait({ _tag: "Unavailable", problem }, now + policy.recheckCommandMs)

  // 1. Is a runner wanted at all?
  if (unavailable && usable.length === 0) return unavailable
  if (link.phase !== "connected" || hasReached(stage, "finishing")) return wait({ _tag: "NoBroker" })
  if (!isVacant && !hasBacklog(state)) return wait({ _tag: "Served" })
  // 2. What holds up any launch?
  if (now < pausedUntil) return wait({ _tag: "BackingOff" }, pausedUntil)
  if (unavailable) return unavailable
  const booting = usable.find((runner) => !isUp(runner))
  if (booting) return wait({ _tag: "Booting", isOverdue: now >= bootEndOf(booting, policy) })
  const needsOffer = isVacant && !isWarm && !isTaskSeen
  // The standing offer can settle a verdict, so it is the one step that may come before that.
  if (hasOpenVerdict(state) && !(needsOffer && awaitsOffer(state))) return wait({ _tag: "AwaitingVerdict" })
  // 3. A vacancy is filled at once if the type is warm, or else when a task is waiting.
  if (needsOffer) return link.offeredAt === undefined ? { _tag: "Offer" } : wait({ _tag: "Offering" })
  if (isVacant && !isTaskSeen && now < state.restsUntil) return wait({ _tag: "Resting" }, state.restsUntil)
  const start: Decision = {
    _tag: "Start",
    kind,
    since: Math.max(pendingTasks?.since ?? Number.POSITIVE_INFINITY, state.lastLaunchAt),
    obstacle: state.queuedBehind ?? link.fault,
  }
  if (isVacant) return start
  // 4. A backlog gets one more runner, once today's runners have had their chance, and if there is room.
  const seenAt = pendingTasks?.seenAt ?? now
  if (usable.some((runner) => seenAt < bootEndOf(runner, policy))) return wait({ _tag: "Settling" })
  if (counted.length >= limit.max) return wait({ _tag: "Limit", limit })
  if (counted.length > 0 && limit.setBy === "default" && freeMiB < policy.roomForRunnerMiB)
    return wait({ _tag: "Memory", freeMiB, neededMiB: policy.roomForRunnerMiB })
  const isConfirmed = isTaskSeen && (areAllBlocked(state) || countsSince(state, pendingTasks) !== undefined)
  return isConfirmed ? start : wait({ _tag: "AwaitingOffer" })
}

export const reasonOf = (decision: Decision): Reason | undefined =>
  decision._tag === "Wait" ? decision.reason : undefined

/** When a decision may change although the state has not. */
export const expiryOf = (decision: Decision): number =>
  decision._tag === "Wait" ? decision.until : Number.POSITIVE_INFINITY

/** Whether a wait ends by itself within moments, with nothing in the way. */
export const isMomentary = ({ _tag }: Reason): boolean =>
  _tag === "AwaitingVerdict" || _tag === "Resting" || _tag === "Settling" || _tag === "AwaitingOffer"

/** Whether a runner type has nothing left to wait for. A drain is not kept up for one that could serve no task. */
export const isDone = (state: TypeState, now: number, { hasNoMoreTasks }: BrokerState): boolean => {
  const { policy, stage, startProblem, failures } = state
  const isLooping = isCrashLoop(failures.first, policy) && now < failures.first.pausedUntil
  const canServe = (isConnected(state) || !hasNoMoreTasks) && startProblem === undefined && !isLooping
  return livingRunners(state).length === 0 && hasReached(stage, canServe ? "finishing" : "draining")
}

/** How one launch differs from its type's entry, because of the runners that are there already. */
export interface LaunchPlan {
  /** The idle timeout in place of the entry's. `usual` is the one that it would have if it were not kept warm. */
  readonly idleTimeoutMs: number | "usual" | undefined
  /** The broker would take a runner with a connected one's id for that one, and disconnect it. */
  readonly dropsId: boolean
  readonly takesFreePort: boolean
}

const MAX_DOUBLINGS = 5

/** In whole seconds' worth. A runner's idle timer runs while it boots, and a boot that outlasts it fails. */
const addedIdleTimeoutMs = ({ policy, lastBootMs, failedBoots }: TypeState): number =>
  1000 * Math.ceil((policy.addedIdleMs + 2 * lastBootMs) / 1000) * 2 ** Math.min(failedBoots, MAX_DOUBLINGS)

const isFirst = ({ kind }: RunnerState): boolean => kind === "first"

export const planLaunch = (kind: Kind, state: TypeState): LaunchPlan => {
  if (kind === "added") return { idleTimeoutMs: addedIdleTimeoutMs(state), dropsId: true, takesFreePort: true }
  return {
    // A runner that starts during a drain gets no SIGTERM while its broker is there, so it has to leave by itself.
    idleTimeoutMs: state.keepWarm && state.stage !== "serving" ? "usual" : undefined,
    dropsId: attachedRunners(state).some(isFirst),
    takesFreePort: state.runners.some(isFirst),
  }
}
