// How a fact about one runner changes its type's state, and the events that this gives.

import type { BrokerFault } from "./BrokerFault.js"
import type { RunnerEvent } from "./Events.js"
import type { Run } from "./Run.js"
import {
  hasExited,
  isUsable,
  type KillReason,
  type Kind,
  type Presence,
  type RunnerConnection,
  type RunnerState,
  type StopSteps,
  stopStepsOf,
  upAtOf,
} from "./RunnerState.js"
import { type Failures, isCrashLoop, NEVER, type TypeState } from "./TypeState.js"
import { causeOf, type Evidence, type Verdict } from "./verdict.js"

export type RunnerFact =
  | { readonly _tag: "Started"; readonly pid: number; readonly taskCount: () => number; readonly hasPreload: boolean }
  | { readonly _tag: "Up"; readonly startMs: number }
  | { readonly _tag: "ConnectionSought"; readonly seen: Presence }
  | { readonly _tag: "ViewChanged"; readonly view: RunnerState["view"] }
  | { readonly _tag: "TookTask" | "Stable" | "BrokerReached" | "KeptBroker" }
  | { readonly _tag: "BrokerGone"; readonly fault: BrokerFault }
  | { readonly _tag: "Retiring" | "Signalled" | "OutlivedCommand" }
  | { readonly _tag: "Killing"; readonly as: KillReason }
  | { readonly _tag: "Exited"; readonly run: Run }
  | { readonly _tag: "OfferWanted" }
  | { readonly _tag: "Judged"; readonly verdict: Verdict; readonly evidence: Evidence }
  | { readonly _tag: "Gone" }

/** A type's next state, and the events that the change gives. */
export type Step = readonly [TypeState, ...ReadonlyArray<RunnerEvent>]

export const andThen = ([state, ...events]: Step, next: (state: TypeState) => Step): Step => {
  const [last, ...more] = next(state)
  return [last, ...events, ...more]
}

export const withRunners = (state: TypeState, change: (runner: RunnerState) => RunnerState): TypeState => ({
  ...state,
  runners: state.runners.map(change),
})

export const withConnection = (runner: RunnerState, fields: Partial<RunnerConnection>): RunnerState => ({
  ...runner,
  connection: { ...runner.connection, ...fields },
})

const withFailures = (state: TypeState, kind: Kind, fields: Partial<Failures>): TypeState => ({
  ...state,
  failures: { ...state.failures, [kind]: { ...state.failures[kind], ...fields } },
})

/** Added runners are wanted only while tasks wait, so their count of failures ends with those. A pause stays. */
export const forgivingAdded = (state: TypeState): TypeState =>
  state.pendingTasks ? state : withFailures(state, "added", { count: 0 })

const afterWorking = (state: TypeState, kind: Kind): Step => {
  const next = withFailures(state, kind, { count: 0 })
  return isCrashLoop(state.failures[kind], state.policy) ? [next, { _tag: "CrashLoopEnded" }] : [next]
}

const afterFailedStart = (state: TypeState, kind: Kind, run: Run, now: number): Step => {
  const { firstPauseMs, longestPauseMs, crashLoopRuns } = state.policy
  const count = state.failures[kind].count + 1
  const delayMs = Math.min(firstPauseMs * 2 ** (count - 1), longestPauseMs)
  const paused = withFailures(state, kind, { count, lastExit: run.exit, pausedUntil: now + delayMs })
  const events: Array<RunnerEvent> = []
  if (run.ending === "early" || run.ending === "idle") events.push({ _tag: "TaskLeftWaiting", run })
  if (count === crashLoopRuns) events.push({ _tag: "CrashLoop", failures: count, run })
  events.push({ _tag: "BackingOff", delayMs, run })
  const failedBoots = state.failedBoots + Number(kind === "added")
  return [forgivingAdded({ ...paused, failedBoots, restsUntil: NEVER }), ...events]
}

const afterCrash = (state: TypeState, run: Run, isExplained: boolean): Step => {
  const pendingTasks = state.pendingTasks && { ...state.pendingTasks, crashes: state.pendingTasks.crashes + 1 }
  return [
    { ...state, pendingTasks },
    { _tag: "CrashedServing", run, isExplained },
  ]
}

const afterVerdict = (state: TypeState, kind: Kind, verdict: Verdict, evidence: Evidence, now: number): Step => {
  const { run, endedAt } = evidence
  const { stableMs, restMs } = state.policy
  const rested = { ...state, restsUntil: run.lifetimeMs < stableMs ? endedAt + restMs : NEVER }
  switch (verdict) {
    case "failed-start":
      return afterFailedStart(state, kind, run, now)
    case "task-crash":
    case "crash":
      return andThen(afterCrash(rested, run, verdict === "task-crash"), (later) => afterWorking(later, kind))
    case "worked":
      return afterWorking(rested, kind)
    case "probe-crash":
      return [{ ...rested, crashesOnProbe: true }]
    case "lost-broker":
      return run.ending === "error" && !evidence.isOrphan ? [rested, { _tag: "EndedWithBroker", run }] : [rested]
    case "stopped":
    case "cut-short":
    case "unproven":
      return [rested]
  }
}

/** `wasUsable`: the runner may have taken some of the tasks, so what offers have shown of them is out of date. */
const afterExit = (state: TypeState, run: Run, wasUsable: boolean, now: number): TypeState => {
  const next = { ...state, peerLeftAt: now, announcesIdleExit: state.announcesIdleExit || run.causes.includes("idle") }
  const pendingTasks = state.pendingTasks && { ...state.pendingTasks, isCurrent: false }
  return wasUsable ? { ...next, pendingTasks, lastExitAt: now } : next
}

export const afterRunnerFact = (state: TypeState, runner: RunnerState, fact: RunnerFact, now: number): Step => {
  const { kind, phase, process, connection } = runner
  const steps = stopStepsOf(runner)
  const changed = (fields: Partial<RunnerState>): TypeState =>
    withRunners(state, (other) => (other === runner ? { ...runner, ...fields } : other))
  const stopping = (step: Partial<StopSteps>): TypeState =>
    changed({ phase: { _tag: "Stopping", upAt: upAtOf(runner), steps: { ...steps, ...step } } })
  switch (fact._tag) {
    // Booting and serving.
    case "Started": {
      const { pid, taskCount } = fact
      const next = changed({ process: { pid, taskCount }, view: fact.hasPreload ? "preload" : "outside" })
      return [next, { _tag: "Launched", pid, isAdded: kind === "added" }]
    }
    case "Up": {
      const next = changed({
        phase: phase._tag === "Stopping" ? { ...phase, upAt: now } : { _tag: "Serving", upAt: now },
      })
      return [
        { ...next, lastBootMs: fact.startMs, failedBoots: 0 },
        { _tag: "RunnerUp", startMs: fact.startMs },
      ]
    }
    case "ViewChanged":
      return [changed({ view: fact.view })]
    case "TookTask":
      return [changed({ firstTasks: "taken" })]
    case "Stable":
      return afterWorking(state, kind)

    // Its connection.
    case "ConnectionSought":
      return [changed(withConnection(runner, { seen: fact.seen }))]
    case "BrokerGone":
      return process && !hasExited(runner)
        ? [
            changed(withConnection(runner, { broker: "gone" })),
            { _tag: "Orphaned", pid: process.pid, fault: fact.fault },
          ]
        : [state]
    case "BrokerReached":
      return [changed(withConnection(runner, { broker: "maybe lost" })), { _tag: "OrphanConnected" }]
    case "KeptBroker":
      return [connection.broker === "maybe lost" ? changed(withConnection(runner, { broker: "kept" })) : state]

    // Stopping.
    case "Retiring":
      return [stopping({ isRetiring: true })]
    case "Signalled":
      return [stopping({ signalledAt: now })]
    case "OutlivedCommand":
      return [stopping({ outlivesCommand: true })]
    case "Killing":
      return [stopping({ killedAs: steps.killedAs ?? fact.as })]

    // From its exit to its verdict.
    case "Exited": {
      const next = changed({ phase: { _tag: "Exited", awaitsOffer: false } })
      return [afterExit(next, fact.run, isUsable(runner), now), { _tag: "RunEnded", run: fact.run }]
    }
    case "OfferWanted":
      return [changed({ phase: { _tag: "Exited", awaitsOffer: true } })]
    case "Judged": {
      const { verdict, evidence } = fact
      const cause = causeOf(verdict, evidence)
      const [next, ...events] = afterVerdict(state, kind, verdict, evidence, now)
      return cause
        ? [next, { _tag: "CauseSeen", cause, tasks: evidence.run.testimony?.tasks }, ...events]
        : [next, ...events]
    }
    case "Gone":
      return [{ ...state, runners: state.runners.filter((other) => other !== runner) }]
  }
}
