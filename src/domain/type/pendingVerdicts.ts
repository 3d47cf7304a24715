// A run between its end and its verdict. Each piece of evidence is added as it comes, and the run is judged as soon as
// verdict.ts can.

import type { Run } from "../runner/RunFacts.js"
import { isUsable, type RunnerState } from "../runner/RunnerState.js"
import { STABLE_MS, type Verdict, verdictOn } from "../runner/verdict.js"
import { spoilsStop } from "../stopStages.js"
import { creditFor, hasWaitedThroughout, outdated } from "./backlog.js"
import { afterVerdict, eventsOf } from "./crashPolicy.js"
import { andThen, type Step } from "./Step.js"
import { awaitsAnswer, NEVER, type TypeState, type Unjudged } from "./TypeState.js"

/** After a short run that has not failed, the pause before a runner that is only kept warm. */
const REST_MS = 1000

const afterJudging = (state: TypeState, ended: Unjudged, verdict: Verdict, now: number): Step => {
  const { run, kind } = ended
  const [failures, ...counted] = afterVerdict(state.failures[kind], verdict, run, now)
  const hasCrashed = verdict === "task-crash" || verdict === "crash"
  const next: TypeState = {
    ...state,
    failures: { ...state.failures, [kind]: failures },
    failedBoots: state.failedBoots + Number(kind === "added" && verdict === "failed-start"),
    waiting: state.waiting && { ...state.waiting, crashes: state.waiting.crashes + Number(hasCrashed) },
    restsUntil: verdict !== "failed-start" && run.lifetimeMs < STABLE_MS ? ended.endedAt + REST_MS : NEVER,
    crashesOnProbe: state.crashesOnProbe || verdict === "probe-crash",
  }
  return [next, ...eventsOf(verdict, ended), ...counted]
}

const judgeOrKeep = (state: TypeState, ended: Unjudged, now: number): Step => {
  const verdict = verdictOn(ended)
  return verdict ? afterJudging(state, ended, verdict, now) : [{ ...state, unjudged: [...state.unjudged, ended] }]
}

const withEvidence = (state: TypeState, add: (ended: Unjudged) => Unjudged, now: number): Step =>
  state.unjudged.reduce<Step>(
    (step, ended) => andThen(step, (later) => judgeOrKeep(later, add(ended), now)),
    [state.unjudged.length === 0 ? state : { ...state, unjudged: [] }],
  )

/** `state` no longer has the runner. */
export const afterRun = (state: TypeState, runner: RunnerState, run: Run, now: number): Step => {
  const { kind, isOrphan = false } = runner
  // A connection that leads nowhere can stay open for any time, so then only the runner's words tell.
  const hasOutlivedLink = Boolean(
    runner.mayHaveLostBroker || (runner.isFromBeforeSilence && run.causes.includes("hung-up")),
  )
  const isBrokerLost = isOrphan || (hasOutlivedLink && state.link.phase !== "connected")
  const ended: Unjudged = {
    run,
    kind,
    isOrphan,
    hasOutlivedLink,
    endedAt: now,
    broker: isBrokerLost ? "lost" : undefined,
    firstTasks: runner.firstTasks ?? (hasWaitedThroughout(state, runner) ? "last seen waiting" : undefined),
    credit: creditFor(state, runner, now),
  }
  const next: TypeState = {
    ...state,
    ...(isUsable(runner) && { waiting: outdated(state), lastExitAt: now }),
    peerLeftAt: now,
    announcesIdleExit: state.announcesIdleExit || run.causes.includes("idle"),
    hadToKill: state.hadToKill || spoilsStop(state.stage, run.ending),
  }
  return andThen([next, { _tag: "RunEnded", run }], (later) => judgeOrKeep(later, ended, now))
}

/** The broker has answered a ping that was sent after those runs had ended. */
export const afterAnswer = (state: TypeState, runs: ReadonlyArray<Run>, now: number): Step =>
  withEvidence(
    state,
    (ended) =>
      runs.includes(ended.run) ? { ...ended, broker: ended.hasOutlivedLink ? "came back" : "stayed" } : ended,
    now,
  )

/** The launcher's connection has ended, or the broker has begun to stop. */
export const afterLosingBroker = (state: TypeState, now: number): Step =>
  withEvidence(state, (ended) => ({ ...ended, broker: "lost" }), now)

/** An offer has been accepted, or has gone untaken. */
export const afterOffer = (state: TypeState, isTaskWaiting: boolean, now: number): Step =>
  withEvidence(state, (ended) => (awaitsAnswer(ended) ? ended : { ...ended, isTaskWaiting }), now)
