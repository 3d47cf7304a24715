// Where each runner type stands, read from its state and from the decision that the cycle acts on.

import type { BrokerFault } from "../domain/BrokerFault.js"
import { type BrokerState, faultOf, isTransient } from "../domain/BrokerState.js"
import { type Decision, decide, reasonOf } from "../domain/decide.js"
import type { RunnerState } from "../domain/RunnerState.js"
import { isConnected, isCrashLoop, livingRunners, type TypeState, usableRunners } from "../domain/TypeState.js"
import { describeExit } from "../log/wording.js"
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
type State = (typeof STATES)[number]

const READY_STATES: ReadonlyArray<State> = ["offering", "launching", "running", "returning"]

interface TypeReadiness {
  readonly ready: boolean
  readonly state: State
  /** The launcher's own words: never a runner's output. */
  readonly reason: string
}

export interface TypeStatus {
  readonly type: string
  readonly broker: string | undefined
  readonly readiness: TypeReadiness
  /** False for a listed broker that may just be starting or stopping, and for one that is unlisted and leaving. */
  readonly counts: boolean
  readonly isConnected: boolean
  readonly pids: ReadonlyArray<number>
  readonly taskCount: number
  readonly backlogMs: number
  readonly isInCrashLoop: boolean
}

const pidsOf = (runners: ReadonlyArray<RunnerState>): ReadonlyArray<number> =>
  runners.flatMap(({ process }) => process?.pid ?? [])

const stepOf = (state: TypeState, decision: Decision, fault: BrokerFault | undefined): readonly [State, string] => {
  const reason = reasonOf(decision)
  const usable = usableRunners(state)
  const pids = pidsOf(usable)
  if (state.hasStopped) return ["stopped", "the launcher is stopping"]
  if (reason?._tag === "Unavailable" && usable.length === 0) return ["unavailable", reason.problem]
  if (fault !== undefined) return ["waiting", `task broker: ${fault.detail}`]
  if (pids.length > 0) return ["running", `pid ${pids.join(", ")}`]
  if (state.queuedBehind) return ["launching", "waiting for its turn to boot"]
  if (usable.length > 0 || decision._tag === "Start")
    return ["launching", state.pendingTasks ? "a task has arrived" : "a runner is kept warm"]
  if (reason?._tag === "NoBroker")
    return ["waiting", isConnected(state) ? "no further task is taken" : "connecting to the task broker"]
  if (reason?._tag === "BackingOff") return ["backing_off", describeExit(state.failures.first.lastExit)]
  return reason?._tag === "Offering" ? ["offering", "waiting for a task"] : ["returning", "no runner is up"]
}

const statusOf = (broker: BrokerState, type: string, state: TypeState, now: number): TypeStatus => {
  const decision = decide(state, now)
  const [step, reason] = stepOf(state, decision, faultOf(broker, state))
  const loop = Object.values(state.failures).find((failures) => isCrashLoop(failures, state.policy))
  const { since = now, backlogSince, crashes = 0 } = state.pendingTasks ?? {}
  // A boot excuses the waiting for a while, but n8n's clock runs from the start.
  const isOverdue = backlogSince !== undefined && now - since >= state.policy.unreadyAfterMs
  const troubles = [
    ...(loop ? [`crash loop (${describeExit(loop.lastExit)})`] : []),
    ...(isOverdue
      ? [describeBacklog({ ageMs: now - since, crashes, usable: usableRunners(state), decision }).slice(0, -1)]
      : []),
  ]
  const isPassingBy =
    state.link.phase === "connected"
      ? isTransient(broker, state, now) && troubles.length === 0
      : isTransient(broker, state, now) || !broker.isListed
  return {
    type,
    broker: broker.broker.label,
    counts: broker.broker.label === undefined || !isPassingBy || step === "unavailable",
    isConnected: isConnected(state),
    readiness: {
      ready: READY_STATES.includes(step) && troubles.length === 0,
      state: step,
      reason: [...troubles, reason].join("; "),
    },
    pids: pidsOf(livingRunners(state)),
    taskCount: state.runners.reduce((sum, { process }) => sum + (process?.taskCount() ?? 0), 0),
    backlogMs: now - (backlogSince ?? now),
    isInCrashLoop: loop !== undefined,
  }
}

export const statusesOf = (brokers: ReadonlyArray<BrokerState>, now: number): ReadonlyArray<TypeStatus> =>
  brokers.flatMap((broker) => [...broker.types].map(([type, state]) => statusOf(broker, type, state, now)))

type ByType = Readonly<Record<string, TypeReadiness>>

/** The body of /readyz. */
interface Readiness {
  readonly status: "ready" | "not ready" | "stopping"
  readonly runners: ByType
  /** Each type's readiness at each broker. It is there only where brokers are listed. */
  readonly brokers?: Readonly<Record<string, ByType>>
}

const UNSERVED: TypeReadiness = { ready: false, state: "waiting", reason: "no task broker is served" }

const WORST_FIRST: ReadonlyArray<State> = [
  "unavailable",
  "backing_off",
  "waiting",
  "stopped",
  "launching",
  "returning",
  "running",
  "offering",
]

const worstFirst = (a: TypeReadiness, b: TypeReadiness): number =>
  Number(a.ready) - Number(b.ready) || WORST_FIRST.indexOf(a.state) - WORST_FIRST.indexOf(b.state)

const byBroker = (statuses: ReadonlyArray<TypeStatus>): Record<string, ByType> => {
  const brokers: Record<string, ByType> = {}
  for (const { broker = "", type, readiness } of statuses) brokers[broker] = { ...brokers[broker], [type]: readiness }
  return brokers
}

export const readinessOf = (
  types: ReadonlyArray<string>,
  statuses: ReadonlyArray<TypeStatus>,
  { isStopping, hasList }: { readonly isStopping: boolean; readonly hasList: boolean },
): Readiness => {
  const runners = types.map((type) => {
    const own = statuses.filter((status) => status.type === type)
    const counted = own.filter(({ counts }) => counts)
    // With no broker that counts, the type is not ready, and one that does not may say why.
    const chosen = counted.length > 0 ? counted : own.filter(({ readiness }) => !readiness.ready)
    return [type, chosen.map(({ readiness }) => readiness).sort(worstFirst)[0] ?? UNSERVED] as const
  })
  const status = isStopping ? "stopping" : runners.every(([, { ready }]) => ready) ? "ready" : "not ready"
  return { status, runners: Object.fromEntries(runners), ...(hasList && { brokers: byBroker(statuses) }) }
}
