// Where each runner type stands, read from its state and from the decision that the cycle acts on.

import { isConnected, isTransient } from "../domain/brokers.js"
import { type Decision, decide, reasonOf } from "../domain/decide.js"
import type { Entry } from "../domain/StateRegistry.js"
import { isCrashLoop, type RunnerState, type TypeState, usableRunners } from "../domain/state.js"
import { UNREADY_AFTER_MS } from "../domain/waiting.js"
import { describeBacklog } from "./describeBacklog.js"

/** `launching` and `returning` are the moments of handing over, from the offer to a runner and back. */
export const STATES = [
  "waiting",
  "offering",
  "launching",
  "running",
  "returning",
  "backing_off",
  "unavailable",
  "stopped",
] as const
export type State = (typeof STATES)[number]

const SERVING: ReadonlyArray<State> = ["offering", "launching", "running", "returning"]

export interface Standing {
  readonly ready: boolean
  readonly state: State
  /** The launcher's own words: never a runner's output. */
  readonly reason: string
}

export interface TypeStatus {
  readonly type: string
  readonly broker: string | undefined
  readonly standing: Standing
  /** False for a listed broker that may just be starting or stopping. */
  readonly counts: boolean
  readonly isConnected: boolean
  readonly pids: ReadonlyArray<number>
  readonly backlogMs: number
  readonly isInCrashLoop: boolean
}

const pidsOf = (runners: ReadonlyArray<RunnerState>): ReadonlyArray<number> =>
  runners.flatMap(({ process }) => process?.pid ?? [])

const stepOf = (state: TypeState, decision: Decision): readonly [State, string] => {
  const [reason, usable, { fault, phase }] = [reasonOf(decision), usableRunners(state), state.link]
  const pids = pidsOf(usable)
  if (state.hasStopped) return ["stopped", "the launcher is stopping"]
  if (reason?._tag === "Unavailable" && usable.length === 0) return ["unavailable", reason.problem]
  if (fault !== undefined) return ["waiting", `task broker: ${fault.detail}`]
  if (pids.length > 0) return ["running", `pid ${pids.join(", ")}`]
  if (state.isQueued) return ["launching", "waiting for its turn to boot"]
  if (usable.length > 0 || decision._tag === "Start")
    return ["launching", state.waiting ? "a task has arrived" : "a runner is kept warm"]
  if (reason?._tag === "NoBroker")
    return ["waiting", phase === "connecting" ? "connecting to the task broker" : "no further task is taken"]
  if (reason?._tag === "BackingOff") return ["backing_off", state.failures.first.status]
  return reason?._tag === "Offering" ? ["offering", "waiting for a task"] : ["returning", "no runner is up"]
}

export const statusOf = ({ type, broker, state }: Entry, now: number): TypeStatus => {
  const decision = decide(state, now)
  const [step, reason] = stepOf(state, decision)
  const loop = Object.values(state.failures).find(isCrashLoop)
  const backlogMs = now - (state.waiting?.backlogSince ?? now)
  const troubles = [
    ...(loop ? [`crash loop (${loop.status})`] : []),
    ...(backlogMs >= UNREADY_AFTER_MS ? [describeBacklog(backlogMs, usableRunners(state), decision).slice(0, -1)] : []),
  ]
  const ready = SERVING.includes(step) && troubles.length === 0
  return {
    type,
    broker,
    counts: broker === undefined || !isTransient(state, now) || step === "unavailable",
    isConnected: isConnected(state),
    standing: { ready, state: step, reason: [...troubles, reason].join("; ") },
    pids: pidsOf(state.runners),
    backlogMs,
    isInCrashLoop: loop !== undefined,
  }
}
