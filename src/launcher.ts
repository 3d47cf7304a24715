import * as Effect from "effect/Effect"
import * as Exit from "effect/Exit"
import * as Layer from "effect/Layer"
import { BrokerClient } from "./broker/BrokerClient.js"
import { Handshake } from "./broker/Handshake.js"
import { Config } from "./config/Config.js"
import type { Host } from "./config/host.js"
import { readSettings } from "./config/settings.js"
import { Events, listen } from "./cycle/Events.js"
import { stopOnFatal } from "./cycle/fatal.js"
import { program } from "./cycle/program.js"
import { Shutdown } from "./cycle/Shutdown.js"
import { handleSignals } from "./cycle/signals.js"
import { HealthServer } from "./output/HealthServer.js"
import { reportIncidents } from "./output/incidents.js"
import { Log } from "./output/Log.js"
import { logEvents } from "./output/narrator.js"
import { RunnerProcess } from "./runner/RunnerProcess.js"
import { collectWhenQuiet } from "./tuning.js"

/**
 * Runs the launcher, and gives its exit code. Things stop in the reverse of their start: the runner types, the health
 * server, Sentry, the log. The last two come first, so that they hear of a configuration that is refused.
 */
export const launch = (types: ReadonlyArray<string>, host: Host): Effect.Effect<0 | 1> => {
  const reading = readSettings(host)
  const basics = Layer.mergeAll(Events.layer, Shutdown.layer, Log.layer(reading.settings))
  const services = Layer.merge(Handshake.layer, RunnerProcess.layer).pipe(
    Layer.provideMerge(BrokerClient.layer),
    Layer.provideMerge(HealthServer.layer),
    Layer.provideMerge(Config.layer(types, reading, host)),
  )
  return Effect.gen(function* () {
    const hasCrashed = yield* handleSignals
    yield* logEvents(reading.settings)
    yield* reportIncidents(reading.settings)
    yield* listen(collectWhenQuiet())
    const outcome = yield* Effect.exit(stopOnFatal(Effect.provide(program, services)))
    return Exit.isSuccess(outcome) && !(yield* hasCrashed) ? outcome.value : 1
  }).pipe(Effect.scoped, Effect.provide(basics))
}
