import * as Effect from "effect/Effect"
import type { Resolver } from "./broker/Resolver.js"
import type { BootQueue } from "./cycle/brokers/BootQueue.js"
import { program } from "./cycle/program.js"
import { stopOnFatal } from "./cycle/stopOnFatal.js"
import type { Services } from "./cycle/type/cycle.js"
import { emit } from "./domain/Events.js"
import { StateRegistry } from "./domain/StateRegistry.js"
import type { Log } from "./log/Log.js"
import { HealthServer } from "./observe/HealthServer.js"
import { makeRoutes } from "./observe/routes.js"
import { RunnerProcess } from "./runner/RunnerProcess.js"

/** The launcher on whatever Layers it is given. It ends with the exit code, and with nothing left open. */
export const app: Effect.Effect<
  0 | 1,
  never,
  Exclude<Services, StateRegistry | BootQueue> | Resolver | HealthServer | Log
> = Effect.gen(function* () {
  const server = yield* HealthServer
  const { residentBytes } = yield* RunnerProcess
  const routes = yield* makeRoutes(residentBytes)
  const port = yield* server.serve(routes)
  yield* emit({ _tag: "Listening", port })
  return yield* program
}).pipe(
  stopOnFatal,
  Effect.catchAllCause(() => Effect.succeed(1 as const)),
  Effect.scoped,
  Effect.provide(StateRegistry.layer),
)
