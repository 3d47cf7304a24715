// How the launcher as a whole stops: after a fatal error, and by its deadline.

import * as Cause from "effect/Cause"
import * as Effect from "effect/Effect"
import * as Option from "effect/Option"
import * as Schedule from "effect/Schedule"
import { Config } from "../config/Config.js"
import { type BrokerState, StateRegistry, typesOf } from "../domain/BrokerState.js"
import { type Events, emit, emitFor, type Subject } from "../domain/Events.js"
import { policyOf } from "../domain/policy.js"
import { Shutdown } from "../domain/Shutdown.js"
import { isConnected, livingRunners, type TypeState } from "../domain/TypeState.js"

/** An error that ends the launcher. Each problem names a cause and its remedy. */
interface FatalError {
  readonly problems: ReadonlyArray<string>
}

/** If the work fails or dies, says so and starts to stop, with exit code 1. The error itself goes on to the caller. */
export const stopOnFatal = <A, E extends FatalError, R>(
  work: Effect.Effect<A, E, R>,
  runner?: Subject,
): Effect.Effect<A, E, R | Events | Shutdown> =>
  Effect.tapErrorCause(work, (cause) =>
    Effect.gen(function* () {
      if (Cause.isInterruptedOnly(cause)) return
      const shutdown = yield* Shutdown
      yield* shutdown.markFailed
      const events = Option.match(Cause.failureOption(cause), {
        onSome: ({ problems }) => problems.map((message) => ({ _tag: "Fatal", message }) as const),
        onNone: () => [{ _tag: "Bug", error: Cause.squash(cause) } as const],
      })
      for (const event of events) yield* runner ? emitFor(runner, event) : emit(event)
      yield* shutdown.request("fatal")
    }),
  )

const emitWhatIsLeft = Effect.gen(function* () {
  const registry = yield* StateRegistry
  const shutdown = yield* Shutdown
  const brokers = yield* registry.brokers
  const stage = yield* shutdown.stage
  const count = (test: (type: TypeState, broker: BrokerState) => boolean): number =>
    brokers.filter(
      (broker) => stage === "draining" && typesOf(broker).some((type) => !type.hasStopped && test(type, broker)),
    ).length
  const up = count(({ link }) => link.phase === "connected")
  const unreached = count((type, { hasNoMoreTasks }) => !isConnected(type) && !hasNoMoreTasks)
  const runners = brokers.flatMap(typesOf).flatMap(livingRunners).length
  yield* emit({ _tag: "StillStopping", up, unreached, runners })
})

/** From the first request to stop, reports how stopping goes, and forces it at the deadline. */
export const keepDeadline: Effect.Effect<void, never, Config | Shutdown | Events | StateRegistry> = Effect.gen(
  function* () {
    const shutdown = yield* Shutdown
    const { settings, runners } = yield* Config
    const { deadlineMs, lastCallMs, reportStopAfterMs, reportStopEveryMs } = policyOf(settings)
    const requests = yield* shutdown.reached("draining")
    const [cause = "SIGTERM"] = requests.causes
    yield* emit({ _tag: "StopRequested", cause, deadlineMs })
    if (runners.some(({ preload }) => preload?._tag === "File"))
      yield* Effect.forkScoped(Effect.delay(shutdown.request("last-call"), lastCallMs))
    yield* Effect.forkScoped(Effect.delay(shutdown.request("deadline"), deadlineMs))
    yield* Effect.forkScoped(
      Effect.delay(Effect.repeat(emitWhatIsLeft, Schedule.spaced(reportStopEveryMs)), reportStopAfterMs),
    )
    const { causes } = yield* shutdown.reached("forced")
    yield* emit({ _tag: "StopForced", cause: causes.includes("deadline") ? "deadline" : "second signal" })
  },
).pipe(Effect.scoped)
