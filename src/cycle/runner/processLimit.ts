import * as Effect from "effect/Effect"
import { type Events, emitFor, type Subject } from "../../domain/Events.js"
import { RunnerProcess } from "../../runner/RunnerProcess.js"

/** Run it before a launch. Its result emits an event if the kernel has refused a process or a thread since then. */
export const countProcessLimitHits = (
  runner: Subject,
): Effect.Effect<Effect.Effect<void, never, Events>, never, RunnerProcess> =>
  Effect.gen(function* () {
    const { processLimitHits } = yield* RunnerProcess
    const before = yield* processLimitHits
    return Effect.flatMap(processLimitHits, (hits) =>
      before !== undefined && hits !== undefined && hits > before
        ? emitFor(runner, { _tag: "ProcessLimitHit" })
        : Effect.void,
    )
  })
