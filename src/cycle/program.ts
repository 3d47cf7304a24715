import * as Data from "effect/Data"
import * as Effect from "effect/Effect"
import type * as Scope from "effect/Scope"
import type { Resolver } from "../broker/Resolver.js"
import { Config } from "../config/Config.js"
import { type Events, emitFor } from "../domain/Events.js"
import { RunnerProcess } from "../runner/RunnerProcess.js"
import { BootQueue } from "./brokers/BootQueue.js"
import { superviseBrokers } from "./brokers/superviseBrokers.js"
import { keepDeadline } from "./deadline.js"
import type { Services } from "./type/cycle.js"

class NoTypeCanStart extends Data.TaggedError("NoTypeCanStart") {
  readonly problems: ReadonlyArray<string> = ["No requested runner type is able to start."]
}

/** Serves every broker until the launcher has stopped, and gives the exit code. */
export const program: Effect.Effect<0 | 1, NoTypeCanStart, Exclude<Services, BootQueue> | Resolver | Scope.Scope> =
  Effect.gen(function* () {
    const { settings } = yield* Config
    yield* requireStartableType
    yield* Effect.forkScoped(keepDeadline)
    const processes = yield* RunnerProcess
    const cores = yield* processes.cores
    // A single broker has too few types to crowd the cores.
    const places = settings.brokers.length === 0 ? Number.POSITIVE_INFINITY : Math.max(2, cores)
    const isInOrder = yield* Effect.provide(superviseBrokers, BootQueue.layer(places))
    return isInOrder ? 0 : 1
  })

/** Fails if no type can start. Only the outset counts: later, a missing command is more likely being replaced. */
const requireStartableType: Effect.Effect<void, NoTypeCanStart, Config | RunnerProcess | Events> = Effect.gen(
  function* () {
    const { runners } = yield* Config
    const { inspect } = yield* RunnerProcess
    const [unable, able] = yield* Effect.partition(runners, (runner) =>
      Effect.mapError(inspect(runner), ({ problem }) => ({ runner, problem })),
    )
    if (able.length > 0) return
    for (const { runner, problem } of unable) yield* emitFor(runner, { _tag: "Unavailable", problem })
    return yield* new NoTypeCanStart()
  },
)
