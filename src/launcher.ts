import * as Effect from "effect/Effect"
import * as Layer from "effect/Layer"
import { BrokerClient } from "./broker/BrokerClient.js"
import { Handshake } from "./broker/Handshake.js"
import { Config } from "./config/Config.js"
import type { Host } from "./config/host.js"
import { readSettings } from "./config/settings.js"
import { brokerAddress } from "./config/variables.js"
import { announce, Events, listen } from "./cycle/Events.js"
import { program } from "./cycle/program.js"
import { Shutdown } from "./cycle/Shutdown.js"
import { handleSignals } from "./cycle/signals.js"
import { HealthServer } from "./output/HealthServer.js"
import { Log } from "./output/Log.js"
import { narrator } from "./output/narrator.js"
import { RunnerProcess } from "./runner/RunnerProcess.js"
import { collectWhenQuiet } from "./tuning.js"

/** Wires the Layers and runs the program. Its result is the exit code. */
export const launch = (types: ReadonlyArray<string>, host: Host): Effect.Effect<number> => {
  const reading = readSettings(host)
  const services = Layer.merge(Handshake.layer, RunnerProcess.layer).pipe(
    Layer.provideMerge(BrokerClient.layer),
    Layer.provideMerge(HealthServer.layer),
    Layer.provideMerge(Config.layer(types, reading, host)),
  )
  return Effect.gen(function* () {
    yield* handleSignals
    yield* listen(collectWhenQuiet())
    const log = yield* Log
    const narrate = narrator(brokerAddress(reading.settings))
    yield* listen((event) => {
      for (const [level, message] of narrate(event, Date.now())) log.write(level, message, event.runnerType)
    })
    return yield* Effect.provide(program, services).pipe(
      Effect.catchAll((error) =>
        Effect.forEach(error._tag === "ConfigInvalid" ? error.problems : [error.problem], (message) =>
          announce({ _tag: "Fatal", message }),
        ).pipe(Effect.as(1)),
      ),
    )
  }).pipe(Effect.scoped, Effect.provide(Layer.mergeAll(Events.layer, Shutdown.layer, Log.layer(reading.settings))))
}
