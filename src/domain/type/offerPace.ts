// When the next short offer is due. Each one that is accepted is a deferral, which costs n8n a log line, and the task
// one of its three extensions. So none is made whose answer could change nothing.
import { BOOT_MS, bootEndOf, seenAgeMs, WARN_AFTER_MS } from "./backlog.js"
import { type Decision, decide, expiryOf, type Reason, reasonOf } from "./decide.js"
import { attachedRunners, awaitsOffer, NEVER, type TypeState, usableRunners, type Waiting } from "./TypeState.js"

export const SHORT_OFFER_VALID_MS = 20
export const BRISK_MS = 250
const SLOW_MS = 1000
const RARE_MS = 5000
/** One boot can follow another at once. However many do, waiting tasks are looked for again after this long. */
export const LONGEST_GAP_MS = BOOT_MS + 1000
/** A task that went to a peer as that left is free again after 2 s, and n8n 1.123 then waits for an offer to arrive. */
const AFTER_LEAVING_MS = 5000

const OBSTACLES: ReadonlyArray<Reason["_tag"] | undefined> = ["Booting", "BackingOff", "Unavailable", "Limit", "Memory"]

/**
 * `steadily` is one offer after another, while no task waits. `once` is one offer, whose fate is then recorded.
 * `standing` is one that stays open.
 */
interface Pace {
  readonly offer: "none" | "steadily" | "once" | "standing"
  /** The pace holds until the state changes, or until that time. */
  readonly until: number
}

const gapMs = (decision: Decision, waiting: Waiting, hasRunners: boolean): number => {
  const wasWarned = seenAgeMs(waiting) >= WARN_AFTER_MS
  if (decision._tag === "Start") return hasRunners ? (wasWarned ? SLOW_MS : BRISK_MS) : RARE_MS
  const isHopeless = OBSTACLES.includes(reasonOf(decision)?._tag) && (waiting.isCurrent || !hasRunners)
  return isHopeless ? (wasWarned ? RARE_MS : SLOW_MS) : BRISK_MS
}

/** How long a short offer has to go untaken before that counts. A verdict waits only until the offer has expired. */
export const silenceMs = (state: TypeState): number => (awaitsOffer(state) ? SHORT_OFFER_VALID_MS : BRISK_MS)

export const paceOf = (state: TypeState, now: number): Pace => {
  const { waiting, link, lastExitAt } = state
  const decision = decide(state, now)
  const until = expiryOf(decision)
  const usable = usableRunners(state)
  const hasRunners = usable.length > 0
  if (reasonOf(decision)?._tag === "NoBroker") return { offer: "none", until }
  if (decision._tag === "Offer") return { offer: "none", until }
  if (state.unjudged.length > 0) return { offer: awaitsOffer(state) ? "once" : "none", until }
  // A runner that is only kept warm is held up, so its type has to see a task that comes meanwhile.
  if (decision._tag === "Start" && decision.obstacle && !waiting && !hasRunners && link.offeredAt === undefined)
    return { offer: state.queuedBehind ? "standing" : "steadily", until }

  // With no runner left, the next offer is the standing one, as soon as there is no back-off.
  const lastOfferAt = Math.max(link.offeredAt ?? NEVER, hasRunners ? NEVER : lastExitAt, waiting?.seenAt ?? NEVER)
  const bootsEndAt = Math.min(Math.max(...usable.map(bootEndOf)), lastOfferAt + LONGEST_GAP_MS)
  const dueAt = waiting
    ? Math.max(lastOfferAt + gapMs(decision, waiting, hasRunners), bootsEndAt)
    : lastOfferAt + BRISK_MS
  if (now < dueAt) return { offer: "none", until: Math.min(dueAt, until) }
  if (waiting) return { offer: "once", until }
  // A runner that is written off may still be given a task, and leave that unanswered.
  if (attachedRunners(state).length > 0) return { offer: "steadily", until }
  const endAt = Math.max(state.peerLeftAt + AFTER_LEAVING_MS, state.failures.first.pausedUntil)
  return now < endAt && state.startProblem === undefined
    ? { offer: "steadily", until: endAt }
    : { offer: "none", until }
}
