import * as Effect from "effect/Effect"
import * as ExecutionStrategy from "effect/ExecutionStrategy"
import * as Exit from "effect/Exit"
import * as Scope from "effect/Scope"

/** An attempt that fails leaves nothing behind in the scope, so that it can be retried any number of times. */
export const releasedOnFailure = <A, E>(attempt: Effect.Effect<A, E, Scope.Scope>): Effect.Effect<A, E, Scope.Scope> =>
  Effect.flatMap(
    Effect.scopeWith((outer) => Scope.fork(outer, ExecutionStrategy.sequential)),
    (inner) => Effect.onError(Scope.extend(attempt, inner), (cause) => Scope.close(inner, Exit.failCause(cause))),
  )
