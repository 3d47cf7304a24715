import * as Context from "effect/Context"
import * as Effect from "effect/Effect"
import * as Layer from "effect/Layer"
import type * as Scope from "effect/Scope"
import type { BrokerFault } from "../broker/faults.js"
import type { KnownCause } from "../domain/causes.js"
import type { Run } from "../domain/run.js"
import type { StopCause } from "../domain/stopping.js"

type Fatal = { readonly _tag: "Fatal"; readonly message: string }

/** What can happen to one runner type. */
export type RunnerEvent =
  | { readonly _tag: "Unavailable"; readonly problem: string }
  | { readonly _tag: "WaitingForBroker" }
  | { readonly _tag: "BrokerFaulted"; readonly fault: BrokerFault }
  | { readonly _tag: "BrokerLost"; readonly fault: BrokerFault }
  | { readonly _tag: "Connected" }
  | { readonly _tag: "Offering" }
  | { readonly _tag: "OfferAccepted" }
  | { readonly _tag: "PortTaken"; readonly port: number; readonly instead: number }
  | { readonly _tag: "Launched"; readonly pid: number }
  | { readonly _tag: "RunnerUp"; readonly startMs: number }
  | { readonly _tag: "CauseSeen"; readonly cause: KnownCause; readonly line?: string }
  | { readonly _tag: "HealthCheckFailed"; readonly failures: number; readonly limit: number; readonly cause: string }
  | { readonly _tag: "Orphaned"; readonly pid: number }
  | { readonly _tag: "ToldToStop"; readonly pid: number; readonly target: "command" | "group" }
  | { readonly _tag: "RunEnded"; readonly run: Run }
  | { readonly _tag: "TaskLeftWaiting"; readonly run: Run }
  | { readonly _tag: "CrashLoopEnded" }
  | { readonly _tag: "CrashLoop"; readonly failures: number; readonly run: Run }
  | { readonly _tag: "BackingOff"; readonly delayMs: number }
  | { readonly _tag: "TypeStopped" }
  | Fatal

/** What can happen to the launcher as a whole. */
export type LauncherEvent =
  | { readonly _tag: "Warning"; readonly message: string }
  | { readonly _tag: "Listening"; readonly port: number }
  | { readonly _tag: "StopRequested"; readonly cause: StopCause; readonly deadlineMs: number }
  | { readonly _tag: "StopForced"; readonly cause: "deadline" | "second signal" }
  | Fatal

export type Event = (RunnerEvent & { readonly runnerType: string }) | (LauncherEvent & { readonly runnerType?: never })

/** A listener runs in the emitter's fiber, so it must be quick and must not wait. */
export type Listener = (event: Event) => void

/** The one channel from the cycle to every output. */
export class Events extends Context.Tag("Events")<Events, Set<Listener>>() {
  static readonly layer: Layer.Layer<Events> = Layer.sync(Events, () => new Set())
}

/** For code that runs outside any fiber. */
export const publish = (listeners: Events["Type"], event: Event): void => {
  for (const listener of listeners) listener(event)
}

export const announce = (event: Event): Effect.Effect<void, never, Events> =>
  Effect.map(Events, (listeners) => publish(listeners, event))

export const report = (runner: { readonly type: string }, event: RunnerEvent): Effect.Effect<void, never, Events> =>
  announce({ ...event, runnerType: runner.type })

/** Hears every event until the scope closes. */
export const listen = (listener: Listener): Effect.Effect<void, never, Events | Scope.Scope> =>
  Effect.flatMap(Events, (listeners) => {
    listeners.add(listener)
    return Effect.addFinalizer(() => Effect.sync(() => listeners.delete(listener)))
  })

/** The event for a bug in the launcher. */
export const defect = (error: unknown): Fatal => {
  const trace = (error instanceof Error && error.stack) || String(error)
  return { _tag: "Fatal", message: `Bug in the launcher, please report it: ${trace.split(/\n\s*/, 4).join(" ")}` }
}
