import * as Cause from "effect/Cause"
import * as Effect from "effect/Effect"
import * as Option from "effect/Option"
import { announce, defect, type Events } from "./Events.js"
import { Shutdown } from "./Shutdown.js"

/** An error that ends the launcher. Each problem names a cause and its remedy. */
export interface FatalError {
  readonly problems: ReadonlyArray<string>
}

/** If the work fails or dies, says so and starts to stop. The error itself goes on to the caller. */
export const stopOnFatal = <A, E extends FatalError, R>(
  work: Effect.Effect<A, E, R>,
  runnerType?: string,
): Effect.Effect<A, E, R | Events | Shutdown> =>
  Effect.tapErrorCause(work, (cause) =>
    Effect.gen(function* () {
      if (Cause.isInterruptedOnly(cause)) return
      const messages = Option.match(Cause.failureOption(cause), {
        onSome: ({ problems }) => problems,
        onNone: () => [defect(Cause.squash(cause)).message],
      })
      for (const message of messages) {
        yield* announce({ _tag: "Fatal", message, ...(runnerType !== undefined && { runnerType }) })
      }
      yield* (yield* Shutdown).request("a fatal error")
    }),
  )
