import * as Effect from "effect/Effect"
import type { BrokerClient } from "../broker/BrokerClient.js"
import type { Handshake } from "../broker/Handshake.js"
import type { Config } from "../config/Config.js"
import type { Runner } from "../config/runners.js"
import type { RunnerProcess } from "../runner/RunnerProcess.js"
import { brokerSteps } from "./brokerSteps.js"
import { type Events, report } from "./Events.js"
import { runnerSteps } from "./runnerSteps.js"
import { Shutdown } from "./Shutdown.js"
import { stopOn } from "./stopping.js"

export type Services = Config | BrokerClient | Handshake | RunnerProcess | Shutdown | Events

const TOKEN_REFUSED =
  "The task broker has refused the auth token for a minute. Set N8N_RUNNERS_AUTH_TOKEN to the same value on n8n and on the launcher."

/** Serves one runner type, turn after turn. It returns only when the launcher stops, with nothing left open. */
export const serve = (runner: Runner): Effect.Effect<void, never, Services> =>
  Effect.gen(function* () {
    const shutdown = yield* Shutdown
    const broker = yield* brokerSteps(runner)
    const { awaitStartable, run } = yield* runnerSteps(runner)

    const awaitGrant = Effect.gen(function* () {
      yield* awaitStartable
      yield* broker.awaitReady
      // While stopping, a warm runner would be started only to be told to stop.
      const startsNow = runner.keepWarm && !(yield* shutdown.isRequested)
      return yield* startsNow ? broker.requestGrant : broker.awaitTask
    })

    return yield* awaitGrant.pipe(
      stopOn(shutdown.urgent),
      Effect.flatMap(run),
      Effect.catchTag("BrokerFault", broker.recover),
      Effect.forever,
    )
  }).pipe(
    Effect.catchTags({
      TokenRefused: () => report(runner, { _tag: "Fatal", message: TOKEN_REFUSED }),
      Stopped: () => Effect.void,
    }),
    Effect.ensuring(report(runner, { _tag: "TypeStopped" })),
  )
