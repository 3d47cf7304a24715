import * as Context from "effect/Context"
import * as Effect from "effect/Effect"
import * as Layer from "effect/Layer"
import { makeWatched } from "../lib/watched.js"
import { afterRequest, hasReached, SERVING, type Stage, type StopCause, type Stopping } from "./stopStages.js"

/** How far stopping has come. */
export class Shutdown extends Context.Tag("Shutdown")<
  Shutdown,
  {
    readonly request: (cause: StopCause) => Effect.Effect<void>
    readonly stage: Effect.Effect<Stage>
    /** Waits for that stage, or a later one. */
    readonly reached: (stage: Stage) => Effect.Effect<Stopping>
  }
>() {
  static readonly layer: Layer.Layer<Shutdown> = Layer.effect(
    Shutdown,
    Effect.map(makeWatched(SERVING), (stopping) => ({
      request: (cause) => stopping.update((before) => afterRequest(before, cause)),
      stage: Effect.map(stopping.get, ({ stage }) => stage),
      reached: (wanted) => stopping.until(({ stage }) => hasReached(stage, wanted)),
    })),
  )
}
