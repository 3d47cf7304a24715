// When the next short offer is due. An accepted one is a deferral, which has its costs in n8n. So none is made whose
// answer could change nothing.

import { seenAgeMs } from "./backlog.js"
import { type Decision, decide, expiryOf, type Reason, reasonOf } from "./decide.js"
import type { Policy } from "./policy.js"
import { bootEndOf } from "./RunnerState.js"
import {
  attachedRunners,
  awaitsOffer,
  hasOpenVerdict,
  NEVER,
  type PendingTasks,
  type TypeState,
  usableRunners,
} from "./TypeState.js"

/**
 * `steadily` is one offer after another, while no task waits. `once` is one offer, whose fate is then recorded.
 * `standing` is one that stays open.
 */
interface Pace {
  readonly offer: "none" | "steadily" | "once" | "standing"
  /** The pace holds until the state changes, or until that time. */
  readonly until: number
}

const OBSTACLES: ReadonlyArray<Reason["_tag"] | undefined> = ["Booting", "BackingOff", "Unavailable", "Limit", "Memory"]

const gapMs = (decision: Decision, tasks: PendingTasks, hasRunners: boolean, policy: Policy): number => {
  const { briskPaceMs, slowPaceMs, rarePaceMs } = policy
  const wasWarned = seenAgeMs(tasks) >= policy.warnAfterMs
  if (decision._tag === "Start") return hasRunners ? (wasWarned ? slowPaceMs : briskPaceMs) : rarePaceMs
  const isHopeless = OBSTACLES.includes(reasonOf(decision)?._tag) && (tasks.isCurrent || !hasRunners)
  return isHopeless ? (wasWarned ? rarePaceMs : slowPaceMs) : briskPaceMs
}

/** How long a short offer has to go untaken before that counts. A verdict waits only until the offer has expired. */
export const silenceMs = (state: TypeState): number =>
  awaitsOffer(state) ? state.policy.shortOfferMs : state.policy.briskPaceMs

/** When the standing offer was made, if it can settle a verdict: the broker matches an offer only as it arrives. */
export const freshStandingOffer = (state: TypeState): number | undefined => {
  const { offeredAt = NEVER } = state.link
  const isFresh = offeredAt >= state.lastExitAt && offeredAt > (state.pendingTasks?.seenAt ?? NEVER)
  return awaitsOffer(state) && isFresh ? offeredAt : undefined
}

export const paceOf = (state: TypeState, now: number): Pace => {
  const { policy, pendingTasks, link, lastExitAt } = state
  const decision = decide(state, now)
  const until = expiryOf(decision)
  const usable = usableRunners(state)
  const hasRunners = usable.length > 0
  if (reasonOf(decision)?._tag === "NoBroker" || decision._tag === "Offer") return { offer: "none", until }
  if (hasOpenVerdict(state)) return { offer: awaitsOffer(state) ? "once" : "none", until }
  // A runner that is only kept warm is held up, so its type has to see a task that comes meanwhile.
  if (decision._tag === "Start" && decision.obstacle && !pendingTasks && !hasRunners && link.offeredAt === undefined)
    return { offer: state.queuedBehind ? "standing" : "steadily", until }

  // With no runner left, the next offer is the standing one, as soon as there is no back-off.
  const lastOfferAt = Math.max(link.offeredAt ?? NEVER, hasRunners ? NEVER : lastExitAt, pendingTasks?.seenAt ?? NEVER)
  const bootEnds = usable.map((runner) => bootEndOf(runner, policy))
  const bootsEndAt = Math.min(Math.max(...bootEnds), lastOfferAt + policy.longestGapMs)
  const dueAt = pendingTasks
    ? Math.max(lastOfferAt + gapMs(decision, pendingTasks, hasRunners, policy), bootsEndAt)
    : lastOfferAt + policy.briskPaceMs
  if (now < dueAt) return { offer: "none", until: Math.min(dueAt, until) }
  if (pendingTasks) return { offer: "once", until }
  // A runner that is written off may still be given a task, and leave that unanswered.
  if (attachedRunners(state).length > 0) return { offer: "steadily", until }
  const endAt = Math.max(state.peerLeftAt + policy.afterLeavingMs, state.failures.first.pausedUntil)
  return now < endAt && state.startProblem === undefined
    ? { offer: "steadily", until: endAt }
    : { offer: "none", until }
}
