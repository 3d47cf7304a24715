import { type Obstacle, UNREADY_AFTER_MS } from "../domain/backlog.js"
import type { Event, RunnerEvent } from "../domain/Events.js"
import type { BrokerFault } from "../domain/faults.js"
import { describeBacklog } from "./backlog.js"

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

interface Standing {
  readonly state: State
  /** The launcher's own words: never a runner's output. */
  readonly reason: string
}

/** What the events have said of one runner type. */
export interface TypeStatus {
  /** Where it stands while it has a broker and no runner. */
  readonly step: Standing
  /** Why it has no broker. */
  readonly brokerTrouble: BrokerFault | undefined
  readonly pids: ReadonlyArray<number>
  /** Those of its runners whose broker has gone. */
  readonly orphans: ReadonlyArray<number>
  /** How the run ended that began a crash loop, for as long as the loop lasts. */
  readonly crashLoop: string | undefined
  readonly backlog: { readonly ageMs: number; readonly obstacle: Obstacle | undefined } | undefined
}

const CONNECTING: Standing = { state: "waiting", reason: "connecting to the task broker" }
const INITIAL: TypeStatus = {
  step: CONNECTING,
  brokerTrouble: undefined,
  pids: [],
  orphans: [],
  crashLoop: undefined,
  backlog: undefined,
}

const next = (status: TypeStatus, event: RunnerEvent): Partial<TypeStatus> => {
  switch (event._tag) {
    case "Unavailable":
      return { step: { state: "unavailable", reason: event.problem } }
    case "WaitingForBroker":
      return { step: CONNECTING }
    case "BrokerFaulted":
    case "BrokerLost":
      // The retries of a wrong token cause 429s, which are not the trouble.
      return event.fault.kind === "rate-limited" && status.brokerTrouble?.kind === "wrong-token"
        ? {}
        : { brokerTrouble: event.fault }
    case "Connected":
      return { brokerTrouble: undefined }
    case "Offering":
      return { step: { state: "offering", reason: "waiting for a task" } }
    case "OfferAccepted":
      return { step: { state: "launching", reason: "a task has arrived" } }
    case "Launched":
      return { pids: [...status.pids, event.pid], brokerTrouble: undefined }
    case "Orphaned":
      return { orphans: [...status.orphans, event.pid] }
    case "RunEnded": {
      const lives = (pid: number): boolean => pid !== event.run.pid
      const step: Standing = { state: "returning", reason: event.run.status }
      return { step, pids: status.pids.filter(lives), orphans: status.orphans.filter(lives) }
    }
    case "Backlog":
      return { backlog: { ageMs: event.ageMs, obstacle: event.obstacle } }
    case "BacklogEnded":
      return { backlog: undefined }
    case "CrashLoop":
      return { crashLoop: event.run.status }
    case "CrashLoopEnded":
      return { crashLoop: undefined }
    case "BackingOff":
      return { step: { ...status.step, state: "backing_off" } }
    case "TypeStopped":
      return { step: { state: "stopped", reason: "the launcher is stopping" } }
    case "PortTaken":
    case "RunnerUp":
    case "CauseSeen":
    case "HealthCheckFailed":
    case "ToldToStop":
    case "TaskLeftWaiting":
    case "Fatal":
    case "Bug":
      return {}
  }
}

export const standingOf = ({ step, brokerTrouble, pids, orphans }: TypeStatus): Standing => {
  if (pids.length === 0 && (step.state === "stopped" || step.state === "unavailable")) return step
  if (brokerTrouble !== undefined) return { state: "waiting", reason: `task broker: ${brokerTrouble.detail}` }
  if (pids.length === 0) return step
  return orphans.length === pids.length
    ? { state: "waiting", reason: `the runner's task broker has gone (pid ${pids.join(", ")})` }
    : { state: "running", reason: `pid ${pids.join(", ")}` }
}

export interface Readiness {
  readonly status: "ready" | "not ready" | "stopping"
  readonly runners: Readonly<
    Record<string, { readonly ready: boolean; readonly state: State; readonly reason: string }>
  >
}

/** Where the launcher and each runner type stand, as told by the events. */
export interface Status {
  readonly isStopping: boolean
  readonly types: ReadonlyMap<string, TypeStatus>
}

export const initialStatus = (types: ReadonlyArray<string>): Status => ({
  isStopping: false,
  types: new Map(types.map((type) => [type, INITIAL])),
})

export const afterEvent = (status: Status, event: Event): Status => {
  if (event.runnerType === undefined) return event._tag === "StopRequested" ? { ...status, isStopping: true } : status
  const before = status.types.get(event.runnerType) ?? INITIAL
  return { ...status, types: new Map(status.types).set(event.runnerType, { ...before, ...next(before, event) }) }
}

export const readinessOf = ({ isStopping, types }: Status): Readiness => {
  const runners = [...types].map(([type, status]) => {
    const { state, reason } = standingOf(status)
    const { crashLoop, backlog } = status
    const troubles = [
      ...(crashLoop === undefined ? [] : [`crash loop (${crashLoop})`]),
      ...(backlog && backlog.ageMs >= UNREADY_AFTER_MS
        ? [describeBacklog(backlog.ageMs, backlog.obstacle).slice(0, -1)]
        : []),
    ]
    const ready = SERVING.includes(state) && troubles.length === 0
    return [type, { ready, state, reason: [...troubles, reason].join("; ") }] as const
  })
  const status = isStopping ? "stopping" : runners.every(([, { ready }]) => ready) ? "ready" : "not ready"
  return { status, runners: Object.fromEntries(runners) }
}
