// How a type's state changes: from a fact, to the next state and the events that it gives.

import type { BrokerFault } from "./BrokerFault.js"
import { afterAcceptance, creditFor, hasBacklog, hasWaitedThroughout } from "./backlog.js"
import type { RunnerEvent } from "./Events.js"
import { hasExited, isOrphan, isUp, type Kind, type RunnerState } from "./RunnerState.js"
import {
  afterRunnerFact,
  andThen,
  forgivingAdded,
  type RunnerFact,
  type Step,
  withConnection,
  withRunners,
} from "./runnerTransitions.js"
import type { Stage } from "./Shutdown.js"
import {
  attachedRunners,
  isConnected,
  type Link,
  type QueueObstacle,
  type TypeState,
  usableRunners,
} from "./TypeState.js"

/** What a fiber has seen or done. */
export type Fact =
  | { readonly _tag: "StageReached"; readonly stage: Stage }
  | { readonly _tag: "Finished" }
  | { readonly _tag: "Queued"; readonly behind: QueueObstacle | undefined }
  | { readonly _tag: "Inspected"; readonly startProblem: string | undefined; readonly freeMiB: number }
  | { readonly _tag: "AwaitingBroker" | "Answered" | "Registered" | "Draining" | "Disconnected" | "TasksGone" }
  | { readonly _tag: "Granted" | "GrantGivenUp" }
  | { readonly _tag: "CallFailed" | "ConnectionLost"; readonly fault: BrokerFault }
  | { readonly _tag: "OfferMade" | "OffersDropped" }
  | { readonly _tag: "TaskSeen"; readonly byStandingOffer: boolean }
  | { readonly _tag: "OfferLapsed"; readonly offeredAt: number }
  | { readonly _tag: "Launching"; readonly id: symbol; readonly kind: Kind }
  | (RunnerFact & { readonly id: symbol })

const withLink = (state: TypeState, fields: Partial<Link>): TypeState => ({
  ...state,
  link: { ...state.link, ...fields },
})

const withFault = (state: TypeState, fault: BrokerFault, now: number): TypeState =>
  withLink(state, { fault, faultSince: state.link.faultSince ?? now })

const withoutTasks = (state: TypeState, wasSeen: boolean): Step => {
  const next = forgivingAdded({ ...state, pendingTasks: undefined })
  return hasBacklog(state) ? [next, { _tag: "BacklogEnded", wasSeen }] : [next]
}

const leaving = (state: TypeState, phase: Link["phase"], now: number): TypeState => {
  const { connectedAt = now, awaySince } = state.link
  const wasSteady = now - connectedAt >= state.policy.steadyMs
  return withLink(state, { phase, connectedAt: undefined, awaySince: wasSteady ? now : awaySince })
}

/** Each runner may have lost its own connection with the launcher's. One that has just exited is taken to have. */
const afterLinkEnded = (state: TypeState, how: "closed" | "silent"): TypeState =>
  withRunners(state, (runner) => {
    const { trust } = runner.connection
    return withConnection(runner, {
      broker: hasExited(runner) || isOrphan(runner) ? "gone" : "maybe lost",
      trust: how === "silent" && trust === "full" ? "doubted" : trust,
    })
  })

/** Lowers the trust in those runners, and gives an event for each. */
const distrusting = (
  state: TypeState,
  chosen: ReadonlyArray<RunnerState>,
  trust: "written off" | "dismissed",
): Step => {
  const _tag = trust === "dismissed" ? "Dismissed" : "WrittenOff"
  const next = withRunners(state, (runner) => (chosen.includes(runner) ? withConnection(runner, { trust }) : runner))
  return [
    next,
    ...chosen.flatMap(({ process }): ReadonlyArray<RunnerEvent> => (process ? [{ _tag, pid: process.pid }] : [])),
  ]
}

/** Stops counting on the runners whose connection may lead nowhere, once tasks wait beside them. */
const withoutDeadEnds = (state: TypeState): Step => {
  const doubted = usableRunners(state).filter(({ connection }) => connection.trust === "doubted")
  if (doubted.length === 0 || !hasBacklog(state)) return [state]
  // They get no signal, since they may still have tasks. But each holds its memory, so no more are kept than the limit.
  return andThen(distrusting(state, doubted, "written off"), (later) => {
    const kept = attachedRunners(later).filter(({ connection }) => connection.trust === "written off")
    return distrusting(later, kept.slice(0, -later.limit.max), "dismissed")
  })
}

/** An offer has been accepted, or has gone untaken. That wakes the runners whose verdict waits for it. */
const afterOffer = (state: TypeState): TypeState =>
  withRunners(state, (runner) =>
    hasExited(runner) ? { ...runner, phase: { _tag: "Exited", awaitsOffer: false } } : runner,
  )

const afterLapse = (state: TypeState, offeredAt: number, now: number): Step => {
  // An acceptance has settled all that this offer could.
  if (state.pendingTasks && state.pendingTasks.seenAt >= offeredAt) return [state]
  const credited = withRunners(state, (runner) =>
    isUp(runner) && runner.firstTasks === "unknown" && hasWaitedThroughout(state, runner)
      ? { ...runner, firstTasks: creditFor(state, runner, now) }
      : runner,
  )
  return withoutTasks(afterOffer(credited), true)
}

const afterLaunching = (state: TypeState, id: symbol, kind: Kind, now: number): TypeState => {
  const others = state.runners.map((runner) => ({ ...runner, hasHadCompany: true }))
  const runner: RunnerState = {
    id,
    kind,
    launchedAt: now,
    process: undefined,
    phase: { _tag: "Booting" },
    connection: { seen: "unknown", broker: "kept", trust: "full" },
    view: "outside",
    firstTasks: "unknown",
    hasHadCompany: attachedRunners(state).length > 0,
  }
  return { ...state, lastLaunchAt: now, runners: [...others, runner] }
}

/** Gives the very same state if nothing has changed. */
export const afterFact = (state: TypeState, fact: Fact, now: number): Step => {
  const { link } = state
  switch (fact._tag) {
    case "StageReached":
      return [fact.stage === state.stage ? state : { ...state, stage: fact.stage }]
    case "Finished":
      return [{ ...state, hasStopped: true, pendingTasks: undefined }]
    case "Queued":
      return [{ ...state, queuedBehind: fact.behind }]
    case "Inspected": {
      const { startProblem, freeMiB } = fact
      return [
        startProblem === state.startProblem && freeMiB === state.freeMiB ? state : { ...state, startProblem, freeMiB },
      ]
    }
    case "AwaitingBroker":
      return [withLink(state, { phase: "awaiting broker" })]
    case "Answered":
      return [withLink(state, { phase: "connecting" })]
    case "Granted":
    case "GrantGivenUp":
      return [link.fault && isConnected(state) ? withLink(state, { fault: undefined, faultSince: undefined }) : state]
    case "Registered": {
      // The notice of a drain can come before the registration, or in one packet with it.
      const phase = link.phase === "draining" ? "draining" : "connected"
      return [{ ...state, link: { phase, connectedAt: now, awaySince: link.awaySince } }, { _tag: "Connected" }]
    }
    case "Draining":
      return withoutTasks(afterLinkEnded(leaving(state, "draining", now), "closed"), false)
    case "Disconnected": {
      const next = withLink(leaving(state, "connecting", now), { offeredAt: undefined })
      const peerLeftAt = isConnected(state) ? now : state.peerLeftAt
      const pendingTasks = state.pendingTasks && { ...state.pendingTasks, isCurrent: false, spansLoss: true }
      return [{ ...next, peerLeftAt, pendingTasks }]
    }
    case "TasksGone":
      return state.pendingTasks ? withoutTasks(state, false) : [state]
    case "CallFailed":
      return [withFault(state, fact.fault, now)]
    case "ConnectionLost": {
      const isSilent = fact.fault.kind === "silent" || fact.fault.kind === "timed-out"
      return [afterLinkEnded(withFault(state, fact.fault, now), isSilent ? "silent" : "closed")]
    }
    case "OfferMade":
      return [withLink(state, { offeredAt: now }), { _tag: "Offering" }]
    case "OffersDropped":
      return [withLink(state, { offeredAt: undefined }), { _tag: "OffersDropped" }]
    case "TaskSeen": {
      const next = { ...afterOffer(state), pendingTasks: afterAcceptance(state, now) }
      const seen: Step = fact.byStandingOffer
        ? [withLink(next, { offeredAt: undefined }), { _tag: "OfferAccepted" }]
        : [next]
      return andThen(seen, withoutDeadEnds)
    }
    case "OfferLapsed":
      return afterLapse(state, fact.offeredAt, now)
    case "Launching":
      return [afterLaunching(state, fact.id, fact.kind, now)]
    default: {
      const runner = state.runners.find(({ id }) => id === fact.id)
      return runner ? afterRunnerFact(state, runner, fact, now) : [state]
    }
  }
}
