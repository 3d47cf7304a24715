// The one place where a type's state changes: from a fact, to the next state and the events that tell of it.
import { isTransient } from "./brokers.js"
import type { RunnerEvent } from "./Events.js"
import { afterFailing, afterVerdict, afterWorking, diedOfProbe, forgiven, type Judged, verdictOn } from "./failure.js"
import { type BrokerFault, meansAway } from "./faults.js"
import { isCrash, type KillReason, type Run } from "./run.js"
import { awaitsLook, isBooting, type Kind, type Link, type Process, type RunnerState, type TypeState } from "./state.js"
import { endsDrain, meansGone, type Stage, spoilsStop } from "./stopping.js"
import { afterAcceptance, afterStuck, firstTasksOf, unreadSince } from "./waiting.js"

/** What a fiber has seen or done. */
export type Fact =
  | { readonly _tag: "StageReached"; readonly stage: Stage }
  | { readonly _tag: "Finished" }
  | { readonly _tag: "Listed"; readonly isListed: boolean }
  | { readonly _tag: "Queued"; readonly isQueued: boolean }
  | { readonly _tag: "Looked"; readonly startProblem: string | undefined; readonly freeMiB: number }
  | { readonly _tag: "BrokerAnswered" | "Granted" | "Registered" | "Draining" | "Disconnected" | "GrantGivenUp" }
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
  | { readonly _tag: "Stable" | "Signalled" | "OutlivedCommand" | "BrokerGone" | "Abandoned" }
  | { readonly _tag: "Killing"; readonly as: KillReason }
  | { readonly _tag: "Stuck"; readonly since: number | undefined }
  | { readonly _tag: "Ended"; readonly run: Run }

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

const afterFault = (state: TypeState, fault: BrokerFault, now: number): Step => {
  const { link } = state
  // The retries of a wrong token cause 429s, which are not the trouble.
  if (fault.kind === "rate-limited" && link.refusedSince !== undefined) return [state]
  const next = withLink(state, {
    fault,
    awaySince: link.awaySince ?? now,
    refusedSince: fault.kind === "wrong-token" ? (link.refusedSince ?? now) : undefined,
    hasNoMoreTasks: link.phase === "connecting" && (link.hasNoMoreTasks || endsDrain(fault, link.wasEverConnected)),
  })
  return link.phase === "connecting" && meansGone(fault) ? withoutWaiting(next, false) : [next]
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
  const isConnected = state.link.phase === "connected"
  const foundProbeCrash = !state.crashesOnProbe && diedOfProbe(run)
  // A runner that ends along with the launcher's own connection has more likely lost its broker than run a bad task.
  const firstTasks = isConnected ? firstTasksOf(state, runner, now) : undefined
  const verdict = verdictOn(run, firstTasks, foundProbeCrash || isOrphan)
  const [failures, ...events] = afterVerdict(state.failures[kind], verdict, run, now)
  const failedBoots = verdict === "failed" ? state.failedBoots + 1 : verdict === "worked" ? 0 : state.failedBoots
  // A runner can serve its task and leave before any short offer has shown that.
  const mayStillWait =
    verdict === "failed" ||
    [failures, ...Object.values(state.failures)].some(({ inDoubt }) => inDoubt) ||
    state.waiting?.backlogSince !== undefined
  const next: TypeState = {
    ...state,
    ...(!isOrphan && { waiting: mayStillWait ? outdated(state) : undefined, lastExitAt: now }),
    ...(kind === "added" && { failedBoots }),
    crashesOnProbe: state.crashesOnProbe || foundProbeCrash,
    hadToKill: state.hadToKill || spoilsStop(state.stage, run.ending),
  }
  const wasHungUpOn = isConnected && !isOrphan && isCrash(run) && run.causes.includes("hung-up")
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
      return runner.process ? [changed({ isOrphan: true }), { _tag: "Orphaned", pid: runner.process.pid }] : [state]
    case "Ended":
      return afterRun(without, runner, fact.run, now)
    case "Abandoned":
      return [without]
  }
}

/** Gives the very same state if nothing has changed. */
export const afterFact = (state: TypeState, fact: Fact, now: number): Step => {
  const isStopping = state.stage !== "serving"
  const { awaySince = now } = state.link
  switch (fact._tag) {
    case "StageReached":
      return [{ ...state, stage: fact.stage }]
    case "Finished":
      // A broker that is forgotten has a line of its own.
      return [
        { ...state, hasStopped: true, waiting: undefined },
        ...(state.isListed || isStopping ? [{ _tag: "TypeStopped" } as const] : []),
      ]
    case "Listed":
      return [fact.isListed === state.isListed ? state : { ...state, isListed: fact.isListed }]
    case "Queued":
      return [{ ...state, isQueued: fact.isQueued }]
    case "Looked": {
      const { startProblem, freeMiB } = fact
      return [
        startProblem === state.startProblem && freeMiB === state.freeMiB ? state : { ...state, startProblem, freeMiB },
      ]
    }
    case "BrokerAnswered":
      return [withLink(state, { phase: "connecting", hasNoMoreTasks: false })]
    case "Granted":
    case "GrantGivenUp": {
      const { phase, fault, refusedSince } = state.link
      if (fault === undefined && refusedSince === undefined) return [state]
      const recovered = {
        ...(phase !== "connecting" && { fault: undefined }),
        ...(phase === "connected" && { awaySince: undefined }),
      }
      return [withLink(state, { refusedSince: undefined, ...recovered })]
    }
    case "Registered": {
      // The notice of a drain can come in one packet with the registration.
      const link =
        state.link.phase === "draining"
          ? ({ phase: "draining", awaySince: now } as const)
          : ({ phase: "connected" } as const)
      return [{ ...state, link: { ...link, wasEverConnected: true, hasNoMoreTasks: false } }, { _tag: "Connected" }]
    }
    case "Draining":
      return settleDoubts(withoutWaiting(withLink(state, { phase: "draining", awaySince }), false), "impossible", now)
    case "Disconnected": {
      const next = withLink(state, { phase: "connecting", offeredAt: undefined, awaySince })
      return settleDoubts([{ ...next, waiting: outdated(state) }], "impossible", now)
    }
    case "CallFailed":
    case "ConnectionLost": {
      // While stopping, a broker that has gone is no news.
      const isNews = !isStopping || (fact._tag === "CallFailed" && !meansAway(fact.fault))
      const [next, ...events] = afterFault(state, fact.fault, now)
      const _tag = fact._tag === "CallFailed" ? "BrokerFaulted" : "BrokerLost"
      const news: RunnerEvent = { _tag, fault: fact.fault, isTransient: isTransient(next, now) }
      return isNews && fact.fault.kind !== "unlisted" ? [next, news, ...events] : [next, ...events]
    }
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
      return [{ ...state, runners: [...state.runners, { id: fact.id, kind: fact.kind, launchedAt: now }] }]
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
