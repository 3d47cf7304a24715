import * as Effect from "effect/Effect"
import { Config } from "./config/Config.js"
import type { Services } from "./cycle/cycle.js"
import { program, serveBroker } from "./cycle/program.js"
import { stopOnFatal } from "./cycle/stopping.js"
import { makeBrokerStore } from "./cycle/stores.js"
import { StateRegistry } from "./domain/BrokerState.js"
import { emit } from "./domain/Events.js"
import { Shutdown } from "./domain/Shutdown.js"
import { watchForSeveral } from "./fleet/names.js"
import type { Resolver } from "./fleet/Resolver.js"
import { serveFleet } from "./fleet/serveFleet.js"
import { hostAndPortOf } from "./lib/address.js"
import type { Log } from "./log/Log.js"
import { HealthServer } from "./observe/HealthServer.js"
import { makeRoutes } from "./observe/routes.js"
import { RunnerProcess } from "./runner/RunnerProcess.js"

/** Serves the list of brokers, or else the one broker of the settings. */
const serveBrokers = Effect.gen(function* () {
  const { settings } = yield* Config
  if (settings.brokers.length > 0) return yield* serveFleet
  yield* Effect.forkScoped(stopOnFatal(watchForSeveral(hostAndPortOf(settings.brokerUri))))
  const store = yield* makeBrokerStore({ uri: settings.brokerUri, label: undefined })
  yield* serveBroker(store)
})

/** The launcher on whatever Layers it is given. It ends with the exit code, and with nothing left open. */
export const app: Effect.Effect<0 | 1, never, Exclude<Services, StateRegistry> | Resolver | HealthServer | Log> =
  Effect.gen(function* () {
    const server = yield* HealthServer
    const { residentBytes } = yield* RunnerProcess
    const routes = yield* makeRoutes(residentBytes)
    const port = yield* server.serve(routes)
    yield* emit({ _tag: "Listening", port })
    yield* program(serveBrokers)
  }).pipe(
    stopOnFatal,
    Effect.exit,
    Effect.scoped,
    Effect.provide(StateRegistry.layer),
    Effect.zipRight(Effect.flatMap(Shutdown, ({ exitCode }) => exitCode)),
  )
