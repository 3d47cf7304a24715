import * as Effect from "effect/Effect"
import * as Option from "effect/Option"
import * as Schedule from "effect/Schedule"
import type { Runner } from "../config/runners/runner.js"
import { type Events, emitFor } from "../domain/Events.js"
import { BackOff, CRASH_LOOP_RUNS, DOUBT_MS, type Verdict } from "../domain/failure.js"
import type { Run } from "../domain/run.js"
import { adding, type State, setting, type TypeState } from "./state.js"

/** Keeps a type's count of failed runs, and holds its launches back while it backs off. */
export interface Failures {
  /** Acts on a run's verdict, and ends when its pause has. `atEnd` is the state as `holdFor` left it. */
  readonly settle: (run: Run, verdict: Verdict, atEnd: TypeState) => Effect.Effect<void, never, Events>
  /** Starts the count again. */
  readonly reset: Effect.Effect<void, never, Events>
}

/** The change that holds launches back. It goes with the runner's removal, so that no launch slips in between. */
export const holdFor =
  (verdict: Verdict) =>
  (state: TypeState): TypeState =>
    verdict === "failed" ? adding("backOffs", 1)(state) : verdict === "doubtful" ? adding("doubts", 1)(state) : state

export const makeFailures = (runner: Runner, state: State): Effect.Effect<Failures> =>
  Effect.gen(function* () {
    const pauses = yield* Schedule.driver(
      Schedule.tapOutput(BackOff, (delayMs: number) => emitFor(runner, { _tag: "BackingOff", delayMs })),
    )

    const reset = Effect.gen(function* () {
      const { failures } = yield* state.get
      if (failures === 0) return
      yield* Effect.zipRight(pauses.reset, state.update(setting({ failures: 0 })))
      if (failures >= CRASH_LOOP_RUNS) yield* emitFor(runner, { _tag: "CrashLoopEnded" })
    })

    const backOff = (run: Run): Effect.Effect<void, never, Events> =>
      Effect.gen(function* () {
        const { failures } = yield* state.update(adding("failures", 1))
        if (failures === CRASH_LOOP_RUNS) yield* emitFor(runner, { _tag: "CrashLoop", failures, run })
        yield* Effect.ignore(pauses.next(undefined))
        yield* state.update(adding("backOffs", -1))
      })

    const resolveDoubt = (run: Run, { tasksSeen }: TypeState): Effect.Effect<void, never, Events> =>
      Effect.gen(function* () {
        const taskWaits = state.until((now) => now.tasksSeen > tasksSeen)
        const verdict = Option.isSome(yield* Effect.timeoutOption(taskWaits, DOUBT_MS)) ? "failed" : "clean"
        const settled = yield* state.update((now) => holdFor(verdict)(adding("doubts", -1)(now)))
        if (verdict === "failed") yield* emitFor(runner, { _tag: "TaskLeftWaiting", run })
        yield* settle(run, verdict, settled)
      })

    const settle: Failures["settle"] = (run, verdict, atEnd) => {
      if (verdict === "excused") return Effect.void
      return verdict === "clean" ? reset : verdict === "failed" ? backOff(run) : resolveDoubt(run, atEnd)
    }

    return { settle, reset }
  })
