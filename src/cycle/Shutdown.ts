import * as Context from "effect/Context"
import * as Deferred from "effect/Deferred"
import type * as Effect from "effect/Effect"
import * as Exit from "effect/Exit"
import * as FiberId from "effect/FiberId"
import * as Layer from "effect/Layer"

export const STOP_SIGNALS = ["SIGTERM", "SIGHUP", "SIGINT"] as const
export type StopCause = (typeof STOP_SIGNALS)[number] | "a fatal error"

/** How far stopping has come. Each stage is an Effect that succeeds once it is reached. */
export class Shutdown extends Context.Tag("Shutdown")<
  Shutdown,
  {
    readonly request: (cause: StopCause) => void
    readonly isRequested: Effect.Effect<boolean>
    /** The drain has begun: work goes on for as long as the broker may still hand out tasks. */
    readonly requested: Effect.Effect<StopCause>
    /** No further task is wanted: after SIGINT or a fatal error. Running runners still get their time. */
    readonly urgent: Effect.Effect<void>
    /** A second signal has come. */
    readonly repeated: Effect.Effect<void>
  }
>() {
  static readonly layer: Layer.Layer<Shutdown> = Layer.sync(Shutdown, () => makeShutdown())
}

export const makeShutdown = (): Shutdown["Type"] => {
  const requested = Deferred.unsafeMake<StopCause>(FiberId.none)
  const urgent = Deferred.unsafeMake<void>(FiberId.none)
  const repeated = Deferred.unsafeMake<void>(FiberId.none)
  let signals = 0
  return {
    request: (cause) => {
      Deferred.unsafeDone(requested, Exit.succeed(cause))
      if (cause === "SIGINT" || cause === "a fatal error") Deferred.unsafeDone(urgent, Exit.void)
      if (cause !== "a fatal error" && ++signals > 1) Deferred.unsafeDone(repeated, Exit.void)
    },
    isRequested: Deferred.isDone(requested),
    requested: Deferred.await(requested),
    urgent: Deferred.await(urgent),
    repeated: Deferred.await(repeated),
  }
}
