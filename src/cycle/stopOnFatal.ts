import * as Cause from "effect/Cause"
import * as Effect from "effect/Effect"
import * as Option from "effect/Option"
import { type Events, emit, emitFor, type Subject } from "../domain/Events.js"
import { Shutdown } from "../domain/Shutdown.js"

/** An error that ends the launcher. Each problem names a cause and its remedy. */
interface FatalError {
  readonly problems: ReadonlyArray<string>
}

/** If the work fails or dies, says so and starts to stop. The error itself goes on to the caller. */
export const stopOnFatal = <A, E extends FatalError, R>(
  work: Effect.Effect<A, E, R>,
  runner?: Subject,
): Effect.Effect<A, E, R | Events | Shutdown> =>
  Effect.tapErrorCause(work, (cause) =>
    Effect.gen(function* () {
      if (Cause.isInterruptedOnly(cause)) return
      const events = Option.match(Cause.failureOption(cause), {
        onSome: ({ problems }) => problems.map((message) => ({ _tag: "Fatal", message }) as const),
        onNone: () => [{ _tag: "Bug", error: Cause.squash(cause) } as const],
      })
      for (const event of events) yield* runner ? emitFor(runner, event) : emit(event)
      const shutdown = yield* Shutdown
      yield* shutdown.request("a fatal error")
    }),
  )
