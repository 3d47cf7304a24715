import * as Effect from "effect/Effect"
import * as Layer from "effect/Layer"
import * as Runtime from "effect/Runtime"
import { adviceFor } from "./advice/advice.js"
import { app } from "./app.js"
import { BrokerClient } from "./broker/BrokerClient.js"
import { Handshake } from "./broker/Handshake.js"
import { Config } from "./config/Config.js"
import type { Host } from "./config/host.js"
import { readSettings } from "./config/readSettings.js"
import { stopOnFatal } from "./cycle/stopping.js"
import { Events, subscribe } from "./domain/Events.js"
import { Shutdown, STOP_SIGNALS } from "./domain/Shutdown.js"
import { Resolver } from "./fleet/Resolver.js"
import { withMonotonicClock } from "./lib/effects.js"
import { clientLayer } from "./lib/network.js"
import { Log, withLogger } from "./log/Log.js"
import { HealthServer } from "./observe/HealthServer.js"
import { reportIncidents } from "./observe/incidents.js"
import { logEvents } from "./observe/logEvents.js"
import { RunnerProcess } from "./runner/RunnerProcess.js"
import { collectWhenQuiet } from "./tuning.js"

/**
 * Turns signals into stop requests, and an exception outside any fiber into a fatal error. The handlers are never
 * removed: without one, a late signal would cut the last steps of stopping short.
 */
const handleSignals: Effect.Effect<void, never, Shutdown | Events> = Effect.gen(function* () {
  const shutdown = yield* Shutdown
  const runtime = yield* Effect.runtime<Shutdown | Events>()
  const run = Runtime.runFork(runtime)
  for (const signal of STOP_SIGNALS) process.on(signal, () => run(shutdown.request(signal)))
  // Unhandled, SIGUSR1 opens a debugger, through which a runner could take over the launcher.
  process.on("SIGUSR1", () => {})
  process.on("uncaughtException", (error) => run(Effect.exit(stopOnFatal(Effect.die(error)))))
})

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
    Layer.provideMerge(Config.layer(types, reading, host, adviceFor("serve"))),
  )
  return Effect.gen(function* () {
    yield* handleSignals
    yield* logEvents(reading.broker)
    yield* reportIncidents(reading.settings)
    const postponeCollection = Effect.sync(collectWhenQuiet())
    yield* subscribe(() => postponeCollection)
    yield* Effect.exit(stopOnFatal(Effect.provide(app, services)))
    const shutdown = yield* Shutdown
    return yield* shutdown.exitCode
  }).pipe(Effect.scoped, withLogger, Effect.provide(basics), withMonotonicClock)
}
