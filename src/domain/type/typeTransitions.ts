// How a type's state changes: from a fact, to the next state and the events that it gives.

import type { BrokerFault } from "../broker/BrokerFault.js"
import type { KillReason, Run } from "../runner/RunFacts.js"
import { isBooting, type Kind, type Process, type RunnerState } from "../runner/RunnerState.js"
import type { Stage } from "../stopStages.js"
import { afterAcceptance, creditFor, hasWaitedThroughout } from "./backlog.js"
import { afterWorking, forgiven } from "./crashPolicy.js"
import { afterAnswer, afterLosingBroker, afterOffer, afterRun } from "./pendingVerdicts.js"
import { andThen, type Step } from "./Step.js"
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
  | { readonly _tag: "Waiting" | "Answered" | "Registered" | "Draining" | "Disconnected" | "TasksGone" }
  | { readonly _tag: "Granted" | "GrantGivenUp" }
  | { readonly _tag: "CallFailed" | "ConnectionLost"; readonly fault: BrokerFault }
  | { readonly _tag: "OfferMade" | "OffersDropped" }
  | { readonly _tag: "TaskSeen"; readonly byStandingOffer: boolean }
  | { readonly _tag: "OfferLapsed"; readonly offeredAt: number }
  | { readonly _tag: "Launching"; readonly id: symbol; readonly kind: Kind }
  | { readonly _tag: "AnsweredAfter"; readonly runs: ReadonlyArray<Run> }
  | (RunnerFact & { readonly id: symbol })

export type RunnerFact =
  | { readonly _tag: "Started"; readonly process: Process; readonly hasPreload: boolean }
  | { readonly _tag: "Up"; readonly startMs: number }
  | { readonly _tag: "ConnectionSought"; readonly isFound: boolean }
  | { readonly _tag: "Stable" | "Signalled" | "OutlivedCommand" | "BrokerReached" | "KeptBroker" | "Abandoned" }
  | { readonly _tag: "BrokerGone"; readonly fault: BrokerFault }
  | { readonly _tag: "Killing"; readonly as: KillReason }
  | { readonly _tag: "TookTask" | "Retiring" | "PreloadLost" }
  | { readonly _tag: "Blocked"; readonly isBlocked: boolean }
  | { readonly _tag: "Ended"; readonly run: Run }

/** A connection that ends sooner is a part of the outage before it. */
const STEADY_MS = 10_000

const withLink = (state: TypeState, fields: Partial<Link>): TypeState => ({
  ...state,
  link: { ...state.link, ...fields },
})

const withFault = (state: TypeState, fault: BrokerFault, now: number): TypeState =>
  withLink(state, { fault, faultSince: state.link.faultSince ?? now })

/** Added runners are wanted only for a backlog, so their crash loop ends with it. */
const withoutWaiting = (state: TypeState, wasSeen: boolean): Step => {
  const next = { ...state, waiting: undefined, failures: { ...state.failures, added: forgiven(state.failures.added) } }
  return state.waiting?.backlogSince === undefined ? [next] : [next, { _tag: "BacklogEnded", wasSeen }]
}

const leaving = (state: TypeState, phase: Link["phase"], now: number): TypeState => {
  const { connectedAt = now, awaySince } = state.link
  return withLink(state, { phase, connectedAt: undefined, awaySince: now - connectedAt >= STEADY_MS ? now : awaySince })
}

/** A runner that outlives the launcher's connection may have lost its own, and may yet end of that. */
const afterLinkEnded = (state: TypeState, how: "closed" | "silent", now: number): Step => {
  const doubts = { mayHaveLostBroker: true, ...(how === "silent" && { isFromBeforeSilence: true }) }
  return afterLosingBroker({ ...state, runners: state.runners.map((runner) => ({ ...runner, ...doubts })) }, now)
}

/** Marks those runners, and gives an event with that tag for each. */
const marked = (
  state: TypeState,
  chosen: ReadonlyArray<RunnerState>,
  mark: Partial<RunnerState>,
  _tag: "WrittenOff" | "Dismissed",
): Step => {
  const runners = state.runners.map((runner) => (chosen.includes(runner) ? { ...runner, ...mark } : runner))
  return [{ ...state, runners }, ...chosen.flatMap(({ process }) => (process ? [{ _tag, pid: process.pid }] : []))]
}

/** Each runner that is written off holds its memory, so no more are kept than the limit. */
const withoutExcess = (state: TypeState): Step => {
  const kept = attachedRunners(state).filter(({ isWrittenOff, isDismissed }) => isWrittenOff && !isDismissed)
  return marked(state, kept.slice(0, -state.limit.max), { isDismissed: true }, "Dismissed")
}

/** Stops counting on the runners whose connection may lead nowhere, once tasks wait beside them. */
const withoutDeadEnds = (state: TypeState): Step => {
  const suspects = usableRunners(state).filter(({ isFromBeforeSilence }) => isFromBeforeSilence)
  if (suspects.length === 0 || state.waiting?.backlogSince === undefined) return [state]
  return andThen(marked(state, suspects, { isWrittenOff: true }, "WrittenOff"), withoutExcess)
}

const afterLapse = (state: TypeState, offeredAt: number, now: number): Step => {
  // An acceptance has settled all that this offer could.
  if (state.waiting && state.waiting.seenAt >= offeredAt) return [state]
  const runners = state.runners.map((runner) =>
    !isBooting(runner) && runner.firstTasks === undefined && hasWaitedThroughout(state, runner)
      ? { ...runner, firstTasks: creditFor(state, runner, now) }
      : runner,
  )
  return andThen(afterOffer({ ...state, runners }, false, now), (later) => withoutWaiting(later, true))
}

const afterLaunching = (state: TypeState, id: symbol, kind: Kind, now: number): TypeState => {
  const others = state.runners.map((runner) => ({ ...runner, hasHadCompany: true }))
  const runner = { id, kind, launchedAt: now, hasHadCompany: attachedRunners(state).length > 0 }
  return { ...state, lastLaunchAt: now, runners: [...others, runner] }
}

const afterRunnerFact = (state: TypeState, runner: RunnerState, fact: RunnerFact, now: number): Step => {
  const { kind } = runner
  const changed = (fields: Partial<RunnerState>): TypeState => ({
    ...state,
    runners: state.runners.map((other) => (other === runner ? { ...runner, ...fields } : other)),
  })
  const without = { ...state, runners: state.runners.filter((other) => other !== runner) }
  switch (fact._tag) {
    case "Started":
      return [
        changed({ process: fact.process, hasPreload: fact.hasPreload }),
        { _tag: "Launched", pid: fact.process.pid, isAdded: kind === "added" },
      ]
    case "Up":
      return [
        { ...changed({ upAt: now }), lastBootMs: fact.startMs, failedBoots: 0 },
        { _tag: "RunnerUp", startMs: fact.startMs },
      ]
    case "ConnectionSought":
      return [changed({ wasConnected: fact.isFound })]
    case "Stable": {
      const [failures, ...events] = afterWorking(state.failures[kind])
      return [{ ...state, failures: { ...state.failures, [kind]: failures } }, ...events]
    }
    case "TookTask":
      return [changed({ firstTasks: "taken" })]
    case "Blocked":
      return [changed({ isBlocked: fact.isBlocked })]
    case "PreloadLost":
      return [changed({ hasPreload: false, isBlocked: false })]
    case "Retiring":
      return [changed({ isRetiring: true })]
    case "Signalled":
      return [changed({ signalledAt: now })]
    case "OutlivedCommand":
      return [changed({ outlivesCommand: true })]
    case "Killing":
      return [changed({ killedAs: runner.killedAs ?? fact.as })]
    case "BrokerGone":
      return runner.process
        ? [changed({ isOrphan: true }), { _tag: "Orphaned", pid: runner.process.pid, fault: fact.fault }]
        : [state]
    case "BrokerReached":
      return [changed({ isOrphan: false }), { _tag: "OrphanConnected" }]
    case "KeptBroker":
      return [changed({ mayHaveLostBroker: false })]
    case "Ended":
      return afterRun(without, runner, fact.run, now)
    case "Abandoned":
      return [without]
  }
}

/** Gives the very same state if nothing has changed. */
export const afterFact = (state: TypeState, fact: Fact, now: number): Step => {
  const { link } = state
  switch (fact._tag) {
    case "StageReached":
      return [fact.stage === state.stage ? state : { ...state, stage: fact.stage }]
    case "Finished":
      return [{ ...state, hasStopped: true, waiting: undefined }]
    case "Queued":
      return [{ ...state, queuedBehind: fact.behind }]
    case "Inspected": {
      const { startProblem, freeMiB } = fact
      return [
        startProblem === state.startProblem && freeMiB === state.freeMiB ? state : { ...state, startProblem, freeMiB },
      ]
    }
    case "Waiting":
      return [withLink(state, { phase: "waiting" })]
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
      return andThen(withoutWaiting(leaving(state, "draining", now), false), (later) =>
        afterLinkEnded(later, "closed", now),
      )
    case "Disconnected": {
      const next = withLink(leaving(state, "connecting", now), { offeredAt: undefined })
      const peerLeftAt = isConnected(state) ? now : state.peerLeftAt
      const waiting = state.waiting && { ...state.waiting, isCurrent: false, spansLoss: true }
      return [{ ...next, peerLeftAt, waiting }]
    }
    case "TasksGone":
      return state.waiting ? withoutWaiting(state, false) : [state]
    case "CallFailed":
      return [withFault(state, fact.fault, now)]
    case "ConnectionLost": {
      const isSilent = fact.fault.kind === "silent" || fact.fault.kind === "timed-out"
      return afterLinkEnded(withFault(state, fact.fault, now), isSilent ? "silent" : "closed", now)
    }
    case "OfferMade":
      return [withLink(state, { offeredAt: now }), { _tag: "Offering" }]
    case "OffersDropped":
      return [withLink(state, { offeredAt: undefined }), { _tag: "OffersDropped" }]
    case "TaskSeen": {
      const next = { ...state, waiting: afterAcceptance(state, now) }
      const seen: Step = fact.byStandingOffer
        ? [withLink(next, { offeredAt: undefined }), { _tag: "OfferAccepted" }]
        : [next]
      return andThen(andThen(seen, withoutDeadEnds), (later) => afterOffer(later, true, now))
    }
    case "OfferLapsed":
      return afterLapse(state, fact.offeredAt, now)
    case "Launching":
      return [afterLaunching(state, fact.id, fact.kind, now)]
    case "AnsweredAfter":
      return afterAnswer(state, fact.runs, now)
    default: {
      const runner = state.runners.find(({ id }) => id === fact.id)
      return runner ? afterRunnerFact(state, runner, fact, now) : [state]
    }
  }
}
