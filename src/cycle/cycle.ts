import * as Effect from "effect/Effect"
import type { BrokerClient } from "../broker/BrokerClient.js"
import type { Handshake, Registration } from "../broker/Handshake.js"
import type { Config } from "../config/Config.js"
import type { Runner } from "../config/runners/runner.js"
import type { Events } from "../domain/Events.js"
import { BrokerFault } from "../domain/faults.js"
import { Shutdown } from "../domain/Shutdown.js"
import type { RunnerProcess } from "../runner/RunnerProcess.js"
import { watchBacklog } from "./backlog.js"
import { brokerSteps } from "./brokerSteps.js"
import { awaitFirstNeed, awaitStartable } from "./firstRunner.js"
import type { Pool } from "./pool.js"
import type { TokenRefused } from "./refusals.js"
import { hasNoRunner, type State } from "./state.js"

export type Services = Config | BrokerClient | Handshake | RunnerProcess | Shutdown | Events

/** One runner type's cycle. It goes round until it is interrupted. */
export const cycle = (runner: Runner, state: State, pool: Pool): Effect.Effect<never, TokenRefused, Services> =>
  Effect.gen(function* () {
    const shutdown = yield* Shutdown
    const broker = yield* brokerSteps(runner, state)

    const launchAsNeeded = (registration: Registration): Effect.Effect<never, TokenRefused, Services> =>
      Effect.gen(function* () {
        const backlog = yield* watchBacklog(runner, state, pool, registration)
        // 3. Wait until a runner is needed: the first, or one more for a backlog.
        const need = Effect.raceFirst(awaitFirstNeed(runner, state, registration), backlog)
        // 4. Start it. Its own fiber watches it from then on.
        return yield* Effect.forever(need.pipe(Effect.zipRight(broker.requestGrant), Effect.flatMap(pool.launch)))
      }).pipe(Effect.scoped)

    const oneConnection = Effect.gen(function* () {
      // 1. Make no offer that can't be kept.
      if (hasNoRunner(yield* state.get)) yield* awaitStartable(runner, state)
      // 2. Wait for the broker, and register with it.
      const registration = yield* broker.connect
      const noMoreTasks = Effect.raceFirst(registration.draining, shutdown.reached("finishing"))
      const work = Effect.gen(function* () {
        yield* Effect.raceFirst(noMoreTasks, launchAsNeeded(registration))
        // 5. Stay for as long as a runner does: only the connection's end shows that the broker has gone.
        yield* Effect.zipRight(registration.draining, state.until(hasNoRunner))
        return yield* new BrokerFault({ kind: "draining", detail: "it is shutting down" })
      })
      return yield* Effect.raceFirst(registration.ended, work)
    }).pipe(Effect.scoped)

    // 6. Start over.
    return yield* Effect.forever(Effect.catchTag(oneConnection, "BrokerFault", broker.recover))
  })
