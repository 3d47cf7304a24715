// How a type's state changes: from a fact, to the next state and the events that tell of it.
import type { RunnerEvent } from "./Events.js"
import { afterFailing, afterVerdict, afterWorking, diedOfProbe, forgiven, type Judged, verdictOn } from "./failure.js"
import type { BrokerFault } from "./faults.js"
import { isCrash, type KillReason, type Run } from "./run.js"
import {
  type Ahead,
  awaitsLook,
  isBooting,
  isConnected,
  type Kind,
  type Link,
  type Process,
  type RunnerState,
  type TypeState,
} from "./state.js"
import { type Stage, spoilsStop } from "./stopping.js"
import { afterAcceptance, afterStuck, firstTasksOf, unreadSince } from "./waiting.js"

/** What a fiber has seen or done. */
export type Fact =
  | { readonly _tag: "StageReached"; readonly stage: Stage }
  | { readonly _tag: "Finished" }
  | { readonly _tag: "Queued"; readonly behind: Ahead | undefined }
  | { readonly _tag: "Looked"; readonly startProblem: string | undefined; readonly freeMiB: number }
  | { readonly _tag: "Waiting" | "Answered" | "Registered" | "Draining" | "Disconnected" | "TasksGone" }
  | { readonly _tag: "Granted" | "GrantGivenUp" }
  | { readonly _tag: "CallFailed" | "ConnectionLost"; readonly fault: BrokerFault }
  | { readonly _tag: "OfferMade" }
  | { readonly _tag: "TaskSeen"; readonly byStandingOffer: boolean }
  | { readonly _tag: "OfferLapsed"; readonly offeredAt: number }
  | { readonly _tag: "Launching"; readonly id: symbol; readonly kind: Kind }
  | { readonly _tag: "DoubtOver"; readonly kind: Kind; readonly run: Run }
  | (RunnerFact & { readonly id: symbol })

export type RunnerFact =
  | { readonly _tag: "Started"; readonly process: Process }
  | { readonly _tag: "Up"; readonly startMs: number }
  | { readonly _tag: "Stable" | "Signalled" | "OutlivedCommand" | "BrokerReached" | "Abandoned" }
  | { readonly _tag: "BrokerGone"; readonly fault: BrokerFault }
  | { readonly _tag: "Killing"; readonly as: KillReason }
  | { readonly _tag: "Stuck"; readonly since: number | undefined }
  | { readonly _tag: "Ended"; readonly run: Run }

/** A connection that ends sooner is a part of the outage before it. */
const STEADY_MS = 10_000

type Step = readonly [TypeState, ...ReadonlyArray<RunnerEvent>]

const andThen = ([state, ...events]: Step, next: (state: TypeState) => Step): Step => {
  const [last, ...more] = next(state)
  return [last, ...events, ...more]
}

const withLink = (state: TypeState, fields: Partial<Link>): TypeState => ({
  ...state,
  link: { ...state.link, ...fields },
})

const judged = (state: TypeState, kind: Kind, [failures, ...events]: Judged): Step => [
  { ...state, failures: { ...state.failures, [kind]: failures } },
  ...events,
]

const outdated = ({ waiting }: TypeState): TypeState["waiting"] => waiting && { ...waiting, isCurrent: false }

/** Added runners are wanted only for a backlog, so their crash loop ends with it. */
const withoutWaiting = (state: TypeState, wasSeen: boolean): Step => {
  const next = { ...state, waiting: undefined, failures: { ...state.failures, added: forgiven(state.failures.added) } }
  return state.waiting?.backlogSince === undefined ? [next] : [next, { _tag: "BacklogEnded", wasSeen }]
}

const leaving = (state: TypeState, phase: Link["phase"], now: number): TypeState => {
  const { connectedAt = now, awaySince } = state.link
  return withLink(state, { phase, connectedAt: undefined, awaySince: now - connectedAt >= STEADY_MS ? now : awaySince })
}

/** What a look has shown of the waiting tasks. With no connection, none can be taken. */
type Look = "waiting" | "gone" | "impossible"

const settleDoubt = (state: TypeState, kind: Kind, look: Look, now: number): Step => {
  const before = state.failures[kind]
  const run = before.inDoubt
  // Only a waiting task settles an early exit, whose doubt otherwise runs out.
  if (run === undefined || (look !== "waiting" && !awaitsLook(before))) return [state]
  if (look === "gone") return judged(state, kind, afterWorking({ ...before, inDoubt: undefined }, run))
  const [failures, ...events] = afterFailing(before, run, now)
  const news = run.ending === "early" ? [{ _tag: "TaskLeftWaiting", run } as const] : []
  return judged(state, kind, [failures, ...news, ...events])
}

const settleDoubts = (step: Step, look: Look, now: number): Step =>
  andThen(
    andThen(step, (state) => settleDoubt(state, "first", look, now)),
    (state) => settleDoubt(state, "added", look, now),
  )

const afterLapse = (state: TypeState, now: number): Step => {
  const runners = state.runners.map((runner) =>
    !isBooting(runner) && firstTasksOf(state, runner, now) ? { ...runner, tookTasks: true } : runner,
  )
  return andThen(settleDoubts([{ ...state, runners }], "gone", now), (later) => withoutWaiting(later, true))
}

const afterRun = (state: TypeState, runner: RunnerState, run: Run, now: number): Step => {
  const { kind, isOrphan = false } = runner
  const canSeeTasks = state.link.phase === "connected"
  const foundProbeCrash = !state.crashesOnProbe && diedOfProbe(run)
  // A runner that ends along with the launcher's own connection has more likely lost its broker than run a bad task.
  const firstTasks = canSeeTasks ? firstTasksOf(state, runner, now) : undefined
  const verdict = verdictOn(run, firstTasks, foundProbeCrash || isOrphan)
  const [failures, ...events] = afterVerdict(state.failures[kind], verdict, run, now)
  const failedBoots = verdict === "failed" ? state.failedBoots + 1 : verdict === "worked" ? 0 : state.failedBoots
  // A runner can serve its tasks and leave before any short offer has shown that. One that crashes may leave some behind.
  const mayStillWait =
    verdict === "failed" ||
    (isCrash(run) && firstTasks !== "taken") ||
    [failures, ...Object.values(state.failures)].some(({ inDoubt }) => inDoubt) ||
    state.waiting?.backlogSince !== undefined
  const next: TypeState = {
    ...state,
    ...(!isOrphan && { waiting: mayStillWait ? outdated(state) : undefined, lastExitAt: now }),
    ...(kind === "added" && { failedBoots }),
    crashesOnProbe: state.crashesOnProbe || foundProbeCrash,
    hadToKill: state.hadToKill || spoilsStop(state.stage, run.ending),
  }
  const wasHungUpOn = canSeeTasks && !isOrphan && isCrash(run) && run.causes.includes("hung-up")
  const cause = foundProbeCrash ? "crashes-on-probe" : wasHungUpOn ? "hung-up" : undefined
  const told = cause ? [{ _tag: "CauseSeen", cause } as const] : []
  return judged(next, kind, [failures, { _tag: "RunEnded", run }, ...told, ...events])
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
        changed({ process: fact.process }),
        { _tag: "Launched", pid: fact.process.pid, isAdded: kind === "added" },
      ]
    case "Up":
      return [
        { ...changed({ upAt: now }), lastBootMs: fact.startMs },
        { _tag: "RunnerUp", startMs: fact.startMs },
      ]
    case "Stable":
      return judged(kind === "added" ? { ...state, failedBoots: 0 } : state, kind, afterWorking(state.failures[kind]))
    case "Stuck": {
      const next = changed({ stuckSince: fact.since })
      return [fact.since === runner.stuckSince ? state : { ...next, waiting: afterStuck(next, now) }]
    }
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
    case "Looked": {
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
      return settleDoubts(withoutWaiting(leaving(state, "draining", now), false), "impossible", now)
    case "Disconnected": {
      const next = withLink(leaving(state, "connecting", now), { offeredAt: undefined })
      return settleDoubts([{ ...next, waiting: outdated(state) }], "impossible", now)
    }
    case "TasksGone":
      return state.waiting ? withoutWaiting(state, false) : [state]
    case "CallFailed":
    case "ConnectionLost":
      return [withLink(state, { fault: fact.fault, faultSince: link.faultSince ?? now })]
    case "OfferMade":
      return [withLink(state, { offeredAt: now }), { _tag: "Offering" }]
    case "TaskSeen": {
      const next = { ...state, waiting: afterAcceptance(state, now) }
      const seen: Step = fact.byStandingOffer
        ? [withLink(next, { offeredAt: undefined }), { _tag: "OfferAccepted" }]
        : [next]
      return settleDoubts(seen, "waiting", now)
    }
    case "OfferLapsed":
      return state.waiting && state.waiting.seenAt < fact.offeredAt && unreadSince(state, now) === undefined
        ? afterLapse(state, now)
        : [state]
    case "Launching":
      return [
        { ...state, lastLaunchAt: now, runners: [...state.runners, { id: fact.id, kind: fact.kind, launchedAt: now }] },
      ]
    case "DoubtOver": {
      const failures = state.failures[fact.kind]
      return failures.inDoubt === fact.run
        ? judged(state, fact.kind, [{ ...forgiven(failures), inDoubt: undefined }])
        : [state]
    }
    default: {
      const runner = state.runners.find(({ id }) => id === fact.id)
      return runner ? afterRunnerFact(state, runner, fact, now) : [state]
    }
  }
}
