import * as Effect from "effect/Effect"
import * as Schedule from "effect/Schedule"
import type { BrokerClient } from "../broker/BrokerClient.js"
import type { Handshake, Registration } from "../broker/Handshake.js"
import type { Config } from "../config/Config.js"
import type { Runner } from "../config/runners/runner.js"
import { type Events, emitFor } from "../domain/Events.js"
import { BrokerFault } from "../domain/faults.js"
import { Shutdown } from "../domain/Shutdown.js"
import { RunnerProcess } from "../runner/RunnerProcess.js"
import { brokerSteps } from "./brokerSteps.js"
import type { Pool } from "./pool.js"
import type { TokenRefused } from "./refusals.js"
import { adding, hasNoRunner, type State, setting } from "./state.js"

export type Services = Config | BrokerClient | Handshake | RunnerProcess | Shutdown | Events

const RECHECK_MS = 2000

/** One runner type's cycle. It goes round until it is interrupted. */
export const cycle = (runner: Runner, state: State, pool: Pool): Effect.Effect<never, TokenRefused, Services> =>
  Effect.gen(function* () {
    const shutdown = yield* Shutdown
    const broker = yield* brokerSteps(runner, state)

    const launchWhenNeeded = (registration: Registration): Effect.Effect<void, TokenRefused, Services> =>
      Effect.gen(function* () {
        yield* state.until((now) => hasNoRunner(now) && now.backOffs === 0)
        yield* awaitStartable(runner, state)
        // While stopping, a warm runner would be started only to be told to stop.
        if (!runner.keepWarm || (yield* shutdown.stage) !== "serving") {
          const accepted = yield* registration.offer("for ever")
          yield* emitFor(runner, { _tag: "Offering" })
          yield* accepted
          yield* emitFor(runner, { _tag: "OfferAccepted" })
          yield* state.update(adding("tasksSeen", 1))
        }
        yield* state.until(({ backOffs, doubts }) => backOffs + doubts === 0)
        yield* pool.launch(yield* broker.requestGrant)
      })

    const oneConnection = Effect.gen(function* () {
      if (hasNoRunner(yield* state.get)) yield* awaitStartable(runner, state)
      const registration = yield* broker.connect
      const noMoreTasks = Effect.raceFirst(registration.draining, shutdown.reached("finishing"))
      const work = Effect.gen(function* () {
        yield* Effect.raceFirst(noMoreTasks, Effect.forever(launchWhenNeeded(registration)))
        // The connection stays for as long as a runner does: only its end shows that the broker has gone.
        yield* Effect.zipRight(registration.draining, state.until(hasNoRunner))
        return yield* new BrokerFault({ kind: "draining", detail: "it is shutting down" })
      })
      return yield* Effect.raceFirst(registration.ended, work)
    }).pipe(Effect.scoped)

    return yield* Effect.forever(Effect.catchTag(oneConnection, "BrokerFault", broker.recover))
  })

/** Waits until the command and the workdir are there. */
const awaitStartable = (runner: Runner, state: State): Effect.Effect<void, never, RunnerProcess | Events> =>
  Effect.flatMap(RunnerProcess, ({ inspect }) => inspect(runner)).pipe(
    Effect.tapError(({ problem }) => emitFor(runner, { _tag: "Unavailable", problem })),
    Effect.tapError(() => state.update(setting({ isUnavailable: true }))),
    Effect.retry(Schedule.spaced(RECHECK_MS)),
    Effect.zipRight(state.update(setting({ isUnavailable: false }))),
    Effect.ignore,
  )
