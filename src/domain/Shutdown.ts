// How far stopping has come. A signal interrupts nothing: it only moves this service to a later stage.
import * as Context from "effect/Context"
import * as Effect from "effect/Effect"
import * as Layer from "effect/Layer"
import * as Ref from "effect/Ref"
import { makeWatched } from "../lib/watched.js"

export const STOP_SIGNALS = ["SIGTERM", "SIGHUP", "SIGINT"] as const
export type StopCause = (typeof STOP_SIGNALS)[number] | "fatal" | "last-call" | "deadline"

/**
 * `draining`: work goes on for as long as the broker may still hand out tasks. `finishing`: no further task is
 * wanted, but runners get their time. `forced`: whatever is left is killed.
 */
export const STAGES = ["serving", "draining", "finishing", "forced"] as const
export type Stage = (typeof STAGES)[number]

export const hasReached = (stage: Stage, wanted: Stage): boolean => STAGES.indexOf(stage) >= STAGES.indexOf(wanted)

interface Progress {
  readonly stage: Stage
  /** Every request to stop so far, in order. */
  readonly causes: ReadonlyArray<StopCause>
}

const isSignal = (cause: StopCause): boolean => cause.startsWith("SIG")

const afterRequest = (before: Progress, cause: StopCause): Progress => {
  if (before.stage === "forced") return before
  const causes = [...before.causes, cause]
  if (cause === "deadline" || causes.filter(isSignal).length > 1) return { stage: "forced", causes }
  const isUrgent = before.stage === "finishing" || (cause !== "SIGTERM" && cause !== "SIGHUP")
  return { stage: isUrgent ? "finishing" : "draining", causes }
}

export class Shutdown extends Context.Tag("Shutdown")<
  Shutdown,
  {
    readonly request: (cause: StopCause) => Effect.Effect<void>
    readonly stage: Effect.Effect<Stage>
    /** Waits for that stage, or a later one. */
    readonly reached: (stage: Stage) => Effect.Effect<Progress>
    /** Makes the exit code 1. */
    readonly markFailed: Effect.Effect<void>
    readonly exitCode: Effect.Effect<0 | 1>
  }
>() {
  static readonly layer: Layer.Layer<Shutdown> = Layer.effect(
    Shutdown,
    Effect.zipWith(
      makeWatched<Progress>({ stage: "serving", causes: [] }),
      Ref.make<0 | 1>(0),
      (progress, exitCode) => ({
        request: (cause) => progress.update((before) => afterRequest(before, cause)),
        stage: Effect.map(progress.get, ({ stage }) => stage),
        reached: (wanted) => progress.until(({ stage }) => hasReached(stage, wanted)),
        markFailed: Ref.set(exitCode, 1),
        exitCode: Ref.get(exitCode),
      }),
    ),
  )
}
