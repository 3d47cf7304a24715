// The scoped main program, and the fiber of one broker.
import * as Data from "effect/Data"
import * as Effect from "effect/Effect"
import * as Fiber from "effect/Fiber"
import type * as Scope from "effect/Scope"
import { Config } from "../config/Config.js"
import { StateRegistry } from "../domain/BrokerState.js"
import { type Events, emitFor } from "../domain/Events.js"
import { Shutdown, STAGES } from "../domain/Shutdown.js"
import { RunnerProcess } from "../runner/RunnerProcess.js"
import { type Services, serveType } from "./cycle.js"
import { pollWhenWanted } from "./link.js"
import { keepDeadline, stopOnFatal } from "./stopping.js"
import { type BrokerStore, makeTypeStore } from "./stores.js"

class NoTypeCanStart extends Data.TaggedError("NoTypeCanStart") {
  readonly problems: ReadonlyArray<string> = ["No requested runner type is able to start."]
}

/** Runs `serveBrokers`, which ends once the launcher has stopped, and keeps the deadline for that. */
export const program = <R>(
  serveBrokers: Effect.Effect<void, never, R>,
): Effect.Effect<void, NoTypeCanStart, R | Services | Scope.Scope> =>
  Effect.gen(function* () {
    yield* requireStartableType
    yield* Effect.forkScoped(keepDeadline)
    yield* serveBrokers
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

/** Serves each runner type at one broker, in a fiber of its own, until all have stopped. */
export const serveBroker = (store: BrokerStore): Effect.Effect<void, never, Services> =>
  Effect.gen(function* () {
    const { runners } = yield* Config
    const registry = yield* StateRegistry
    yield* registry.show(store.unsafeGet)
    yield* Effect.forkScoped(followStages(store))
    yield* Effect.forkScoped(stopOnFatal(pollWhenWanted(store)))
    const types = yield* Effect.forEach(runners, (runner) =>
      Effect.forkScoped(Effect.flatMap(makeTypeStore(store, runner), serveType)),
    )
    yield* Fiber.awaitAll(types)
  }).pipe(Effect.scoped)

const followStages = (store: BrokerStore): Effect.Effect<void, never, Shutdown> =>
  Effect.gen(function* () {
    const shutdown = yield* Shutdown
    for (const wanted of STAGES) {
      const { stage } = yield* shutdown.reached(wanted)
      yield* store.dispatch({ _tag: "StageReached", stage })
    }
  })
