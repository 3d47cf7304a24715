// A run between its end and its verdict. Each piece of evidence is added as it comes, and the run is judged as soon as
// verdict.ts can.

import type { Run } from "../runner/RunFacts.js"
import { isUsable, type RunnerState } from "../runner/RunnerState.js"
import { STABLE_MS, type Verdict, verdictOn } from "../runner/verdict.js"
import { spoilsStop } from "../stopStages.js"
import { bootEndOf, firstTasksOf, outdated } from "./backlog.js"
import { afterVerdict, eventsOf, hasWorked } from "./crashPolicy.js"
import { andThen, type Step } from "./Step.js"
import { awaitsAnswer, NEVER, type TypeState, type Unjudged } from "./TypeState.js"

/** After a short run that has not failed, the pause before a runner that is only kept warm. */
const REST_MS = 1000

const afterJudging = (state: TypeState, ended: Unjudged, verdict: Verdict, now: number): Step => {
  const { run, kind } = ended
  const [failures, ...counted] = afterVerdict(state.failures[kind], verdict, run, now)
  const failedBoots = verdict === "failed-start" ? state.failedBoots + 1 : hasWorked(verdict) ? 0 : state.failedBoots
  const hasCrashed = verdict === "task-crash" || verdict === "crash"
  const next: TypeState = {
    ...state,
    failures: { ...state.failures, [kind]: failures },
    failedBoots: kind === "added" ? failedBoots : state.failedBoots,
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
  const hasOutlivedLink = runner.outlivedLink !== undefined
  const isBrokerLost = isOrphan || (hasOutlivedLink && state.link.phase !== "connected")
  const ended: Unjudged = {
    run,
    kind,
    isOrphan,
    hasOutlivedLink,
    hasOutlivedBoot: now >= bootEndOf(runner),
    endedAt: now,
    broker: isBrokerLost ? "lost" : undefined,
    firstTasks: firstTasksOf(state, runner, now),
  }
  // A runner can serve its tasks and idle out before any short offer has shown that they have gone.
  const hasServedAll = verdictOn(ended) === "worked" && state.waiting?.backlogSince === undefined
  const next: TypeState = {
    ...state,
    ...(isUsable(runner) && { waiting: hasServedAll ? undefined : outdated(state), lastExitAt: now }),
    peerLeftAt: now,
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
