import * as Cause from "effect/Cause"
import * as Effect from "effect/Effect"
import * as Fiber from "effect/Fiber"
import type * as Scope from "effect/Scope"
import { Config } from "../config/Config.js"
import { stopDeadlineMs } from "../config/variables.js"
import { RunnerProcess } from "../runner/RunnerProcess.js"
import { type Services, serve } from "./cycle.js"
import { announce, defect, type Events, listen, report } from "./Events.js"
import { Shutdown } from "./Shutdown.js"

/**
 * Serves each runner type in a fiber of its own, and returns the exit code once all have stopped. A signal or a fatal
 * error starts the drain. The deadline closes the scope, which interrupts whatever is left.
 */
export const program: Effect.Effect<0 | 1, never, Services> = Effect.gen(function* () {
  const { runners } = yield* Config
  const exitCode = yield* verdict
  if (!(yield* someTypeCanStart)) return 1
  yield* Effect.gen(function* () {
    const fibers = yield* Effect.forEach(runners, (runner) => Effect.forkScoped(fatalOnDefect(serve(runner))))
    yield* Effect.raceFirst(Effect.forEach(fibers, Fiber.join), deadline)
  }).pipe(Effect.scoped)
  return exitCode()
}).pipe(Effect.scoped)

const fatalOnDefect = <R>(work: Effect.Effect<void, never, R>): Effect.Effect<void, never, R | Events> =>
  Effect.catchAllCause(work, (cause) => announce(defect(Cause.squash(cause))))

/** Starts the drain on a fatal error, and keeps the exit code: 1 after such an error, or if stopping took a kill. */
const verdict: Effect.Effect<() => 0 | 1, never, Shutdown | Events | Scope.Scope> = Effect.gen(function* () {
  const shutdown = yield* Shutdown
  let stopping = false
  let code: 0 | 1 = 0
  yield* listen((event) => {
    if (event._tag === "StopRequested") stopping = true
    if (event._tag === "Fatal") shutdown.request("a fatal error")
    const ending = event._tag === "RunEnded" ? event.run.ending : undefined
    if (event._tag === "Fatal" || ending === "killed" || (stopping && ending === "unresponsive")) code = 1
  })
  return (): 0 | 1 => code
})

/** Asked at start only. Later, a command that is missing is more likely being replaced than misspelt. */
const someTypeCanStart: Effect.Effect<boolean, never, Config | RunnerProcess | Events> = Effect.gen(function* () {
  const { runners } = yield* Config
  const { inspect } = yield* RunnerProcess
  const [unable, able] = yield* Effect.partition(runners, (runner) =>
    Effect.mapError(inspect(runner), ({ problem }) => ({ runner, problem })),
  )
  if (able.length > 0) return true
  for (const { runner, problem } of unable) yield* report(runner, { _tag: "Unavailable", problem })
  yield* announce({ _tag: "Fatal", message: "No requested runner type is able to start." })
  return false
})

const deadline: Effect.Effect<void, never, Config | Shutdown | Events> = Effect.gen(function* () {
  const shutdown = yield* Shutdown
  const deadlineMs = stopDeadlineMs((yield* Config).settings)
  yield* announce({ _tag: "StopRequested", cause: yield* shutdown.requested, deadlineMs })
  const cause = yield* Effect.raceFirst(
    Effect.as(Effect.sleep(deadlineMs), "deadline" as const),
    Effect.as(shutdown.repeated, "second signal" as const),
  )
  yield* announce({ _tag: "StopForced", cause })
})
