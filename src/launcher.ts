import * as Effect from "effect/Effect"
import * as Exit from "effect/Exit"
import * as Layer from "effect/Layer"
import { app } from "./app.js"
import { BrokerClient } from "./broker/BrokerClient.js"
import { Handshake } from "./broker/Handshake.js"
import { Resolver } from "./broker/Resolver.js"
import { Config } from "./config/Config.js"
import type { Host } from "./config/host.js"
import { readSettings } from "./config/variables/readSettings.js"
import { stopOnFatal } from "./cycle/stopOnFatal.js"
import { Events, subscribe } from "./domain/Events.js"
import { Shutdown } from "./domain/Shutdown.js"
import { clientLayer } from "./lib/http.js"
import { withMonotonicClock } from "./lib/monotonic.js"
import { withLogger } from "./log/effectLogger.js"
import { Log } from "./log/Log.js"
import { HealthServer } from "./observe/HealthServer.js"
import { reportIncidents } from "./observe/incidents.js"
import { logEvents } from "./observe/logEvents.js"
import { RunnerProcess } from "./runner/RunnerProcess.js"
import { handleSignals } from "./signals.js"
import { collectWhenQuiet } from "./tuning.js"

/**
 * Runs the launcher on the real Layers, and gives its exit code. Things stop in the reverse of their start: the runner
 * types, the health server, Sentry, the log. The last two come first, so that they hear of a refused configuration.
 */
export const launch = (types: ReadonlyArray<string>, host: Host): Effect.Effect<0 | 1> => {
  const reading = readSettings(host)
  const basics = Layer.mergeAll(Events.layer, Shutdown.layer, Log.layer(reading.settings))
  const services = Layer.mergeAll(
    Handshake.layer,
    RunnerProcess.layer,
    HealthServer.layer,
    Resolver.layer(reading.settings.brokers),
  ).pipe(
    Layer.provideMerge(BrokerClient.layer),
    Layer.provide(clientLayer),
    Layer.provideMerge(Config.layer(types, reading, host)),
  )
  return Effect.gen(function* () {
    const hasCrashed = yield* handleSignals
    yield* logEvents(reading.broker)
    yield* reportIncidents(reading.settings)
    const postponeCollection = Effect.sync(collectWhenQuiet())
    yield* subscribe(() => postponeCollection)
    const outcome = yield* Effect.exit(stopOnFatal(Effect.provide(app, services)))
    const isCrashed = yield* hasCrashed
    return Exit.isSuccess(outcome) && !isCrashed ? outcome.value : 1
  }).pipe(Effect.scoped, withLogger, Effect.provide(basics), withMonotonicClock)
}
