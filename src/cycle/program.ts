import * as Data from "effect/Data"
import * as Effect from "effect/Effect"
import * as Exit from "effect/Exit"
import * as Fiber from "effect/Fiber"
import type * as Scope from "effect/Scope"
import { Config } from "../config/Config.js"
import { type Events, emit, emitFor } from "../domain/Events.js"
import { Shutdown } from "../domain/Shutdown.js"
import { stopDeadlineMs } from "../domain/stopping.js"
import { RunnerProcess } from "../runner/RunnerProcess.js"
import type { Services } from "./cycle.js"
import { makeLedger } from "./ledger.js"
import { serve } from "./serve.js"

export class NoTypeCanStart extends Data.TaggedError("NoTypeCanStart") {
  readonly problems: ReadonlyArray<string> = ["No requested runner type is able to start."]
}

/** Serves each runner type in a fiber of its own. Once all have stopped, it turns their outcomes into the exit code. */
export const program: Effect.Effect<0 | 1, NoTypeCanStart, Services | Scope.Scope> = Effect.gen(function* () {
  const { runners } = yield* Config
  yield* requireStartableType
  yield* Effect.forkScoped(keepDeadline)
  const ledgers = yield* Effect.forEach(runners, makeLedger)
  const fibers = yield* Effect.forEach(ledgers, (ledger) => Effect.forkScoped(serve(ledger)))
  const outcomes = yield* Effect.forEach(fibers, Fiber.await)
  return outcomes.every((outcome) => Exit.isSuccess(outcome) && outcome.value === "stopped in order") ? 0 : 1
})

/** Asked at start only. Later, a command that is missing is more likely being replaced than misspelt. */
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

const keepDeadline: Effect.Effect<void, never, Config | Shutdown | Events> = Effect.gen(function* () {
  const shutdown = yield* Shutdown
  const deadlineMs = stopDeadlineMs((yield* Config).settings)
  const [cause = "SIGTERM"] = (yield* shutdown.reached("draining")).causes
  yield* emit({ _tag: "StopRequested", cause, deadlineMs })
  yield* Effect.forkScoped(Effect.delay(shutdown.request("the deadline"), deadlineMs))
  const { causes } = yield* shutdown.reached("forced")
  yield* emit({ _tag: "StopForced", cause: causes.includes("the deadline") ? "deadline" : "second signal" })
}).pipe(Effect.scoped)
