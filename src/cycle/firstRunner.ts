import * as Effect from "effect/Effect"
import * as Schedule from "effect/Schedule"
import type { Registration } from "../broker/Handshake.js"
import type { Runner } from "../config/runners/runner.js"
import { type Events, emitFor } from "../domain/Events.js"
import { Shutdown } from "../domain/Shutdown.js"
import { RunnerProcess } from "../runner/RunnerProcess.js"
import { adding, hasNoRunner, lacksFirst, type State, setting, type TypeState } from "./state.js"

const RECHECK_MS = 2000

const mayLaunch = ({ backOffs, doubts, members }: TypeState): boolean =>
  backOffs + doubts === 0 && members.every(({ upAt }) => upAt !== undefined)

/** Waits until the command and the workdir are there. */
export const awaitStartable = (runner: Runner, state: State): Effect.Effect<void, never, RunnerProcess | Events> =>
  Effect.flatMap(RunnerProcess, ({ inspect }) => inspect(runner)).pipe(
    Effect.tapError(({ problem }) => emitFor(runner, { _tag: "Unavailable", problem })),
    Effect.tapError(() => state.update(setting({ isUnavailable: true }))),
    Effect.retry(Schedule.spaced(RECHECK_MS)),
    Effect.zipRight(state.update(setting({ isUnavailable: false }))),
    Effect.ignore,
  )

/** Waits until the type needs its first runner: at once if it is kept warm, or else when its standing offer has a task. */
export const awaitFirstNeed = (
  runner: Runner,
  state: State,
  registration: Registration,
): Effect.Effect<void, never, RunnerProcess | Shutdown | Events> =>
  Effect.gen(function* () {
    const isVacant = runner.keepWarm ? lacksFirst : hasNoRunner
    yield* state.until((now) => isVacant(now) && now.backOffs === 0)
    yield* awaitStartable(runner, state)
    // While stopping, a warm runner would be started only to be told to stop.
    if (!runner.keepWarm || (yield* (yield* Shutdown).stage) !== "serving") {
      yield* state.until(hasNoRunner)
      const accepted = yield* registration.nextTask
      yield* registration.offer("for ever")
      yield* emitFor(runner, { _tag: "Offering" })
      yield* accepted
      yield* emitFor(runner, { _tag: "OfferAccepted" })
      yield* state.update(adding("tasksSeen", 1))
    }
    yield* state.until(mayLaunch)
  })
