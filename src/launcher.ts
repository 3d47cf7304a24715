import * as Effect from "effect/Effect"
import * as Exit from "effect/Exit"
import * as Layer from "effect/Layer"
import * as Ref from "effect/Ref"
import * as Runtime from "effect/Runtime"
import { adviceFor } from "./advice/advice.js"
import { app } from "./app.js"
import { BrokerClient } from "./broker/BrokerClient.js"
import { Handshake } from "./broker/Handshake.js"
import { Resolver } from "./broker/Resolver.js"
import { Config } from "./config/Config.js"
import type { Host } from "./config/host.js"
import { readSettings } from "./config/readSettings.js"
import { stopOnFatal } from "./cycle/stopOnFatal.js"
import { Events, subscribe } from "./domain/Events.js"
import { Shutdown } from "./domain/Shutdown.js"
import { STOP_SIGNALS } from "./domain/stopStages.js"
import { withMonotonicClock } from "./lib/effects.js"
import { clientLayer } from "./lib/network.js"
import { Log, withLogger } from "./log/Log.js"
import { HealthServer } from "./observe/HealthServer.js"
import { reportIncidents } from "./observe/incidents.js"
import { logEvents } from "./observe/logEvents.js"
import { RunnerProcess } from "./runner/RunnerProcess.js"
import { collectWhenQuiet } from "./tuning.js"

/**
 * Turns signals into stop requests, and an exception outside any fiber into a fatal error. It gives a way to ask
 * whether there was one. The handlers are never removed: without one, a late signal would cut the last steps of
 * stopping short.
 */
const handleSignals: Effect.Effect<Effect.Effect<boolean>, never, Shutdown | Events> = Effect.gen(function* () {
  const shutdown = yield* Shutdown
  const runtime = yield* Effect.runtime<Shutdown | Events>()
  const run = Runtime.runFork(runtime)
  const hasCrashed = yield* Ref.make(false)
  for (const signal of STOP_SIGNALS) process.on(signal, () => run(shutdown.request(signal)))
  // Unhandled, SIGUSR1 opens a debugger, through which a runner could take over the launcher.
  process.on("SIGUSR1", () => {})
  process.on("uncaughtException", (error) =>
    run(Effect.zipRight(Ref.set(hasCrashed, true), Effect.exit(stopOnFatal(Effect.die(error))))),
  )
  return Ref.get(hasCrashed)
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
    Layer.provideMerge(Config.layer(types, reading, host, adviceFor("serve", reading.settings, host))),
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
