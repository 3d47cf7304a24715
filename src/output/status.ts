import type { Event, RunnerEvent } from "../cycle/Events.js"
import { hasFailed } from "../runner/run.js"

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

export interface TypeStatus {
  readonly state: State
  /** The launcher's own words: never a runner's output. */
  readonly reason: string
  /** How the run ended that began a crash loop, for as long as the loop lasts. */
  readonly crashLoop: string | undefined
}

const WAITING = { state: "waiting", reason: "connecting to the task broker" } as const

const next = (status: TypeStatus, event: RunnerEvent): Partial<TypeStatus> => {
  switch (event._tag) {
    case "Unavailable":
      return { state: "unavailable", reason: event.problem }
    case "WaitingForBroker":
      return status.state === "returning" || status.state === "waiting" ? {} : WAITING
    case "BrokerFaulted":
    case "BrokerLost":
      return { state: "waiting", reason: `task broker: ${event.fault.detail}` }
    case "Offering":
      return { state: "offering", reason: "waiting for a task" }
    case "OfferAccepted":
      return { state: "launching", reason: "a task has arrived" }
    case "Launched":
      return { state: "running", reason: `pid ${event.pid}` }
    case "RunnerStable":
      return { crashLoop: undefined }
    case "RunEnded":
      return { state: "returning", reason: event.run.status, ...(!hasFailed(event.run) && { crashLoop: undefined }) }
    case "CrashLoop":
      return { crashLoop: event.run.status }
    case "BackingOff":
      return { state: "backing_off" }
    case "TypeStopped":
      return { state: "stopped", reason: "the launcher is stopping" }
    case "RunnerUp":
    case "HealthCheckFailed":
    case "ToldToStop":
    case "Fatal":
      return {}
  }
}

export interface Readiness {
  readonly status: "ready" | "not ready" | "stopping"
  readonly runners: Readonly<
    Record<string, { readonly ready: boolean; readonly state: State; readonly reason: string }>
  >
}

/** Where each runner type stands, as told by the events. */
export class StatusBoard {
  readonly types: Map<string, TypeStatus>
  #stopping = false

  constructor(types: ReadonlyArray<string>) {
    this.types = new Map(types.map((type) => [type, { ...WAITING, crashLoop: undefined }]))
  }

  readonly record = (event: Event): void => {
    if (event._tag === "StopRequested") this.#stopping = true
    if (event.runnerType === undefined) return
    const status = this.types.get(event.runnerType)
    if (status) this.types.set(event.runnerType, { ...status, ...next(status, event) })
  }

  get readiness(): Readiness {
    const runners = [...this.types].map(([type, { state, reason, crashLoop }]) => {
      const ready = SERVING.includes(state) && crashLoop === undefined
      return [type, { ready, state, reason: crashLoop ? `crash loop (${crashLoop}); ${reason}` : reason }] as const
    })
    const status = this.#stopping ? "stopping" : runners.every(([, { ready }]) => ready) ? "ready" : "not ready"
    return { status, runners: Object.fromEntries(runners) }
  }
}
