import type * as Effect from "effect/Effect"
import type { Runner } from "../../config/Runner.js"
import type { Events } from "../../domain/Events.js"
import type { Account } from "../../domain/runner/account.js"
import type { RunnerState } from "../../domain/runner/RunnerState.js"
import type { TypeState } from "../../domain/type/TypeState.js"
import type { RunnerFact } from "../../domain/type/typeTransitions.js"
import type { RunnerHandle } from "../../runner/RunnerHandle.js"

/** A living runner, as the fibers beside it see it. Its state is a part of its type's. */
export interface LivingRunner {
  readonly runner: Runner
  readonly handle: RunnerHandle
  readonly account: Account
  readonly startedAt: number
  readonly state: Effect.Effect<RunnerState>
  readonly until: (test: (state: RunnerState, type: TypeState) => boolean) => Effect.Effect<unknown>
  readonly dispatch: (fact: RunnerFact) => Effect.Effect<unknown>
  /** Whether a connection to its health port would crash it. */
  readonly crashesOnProbe: boolean
  /** Whether an earlier runner of its type has said that it was idling out. */
  readonly announcesIdleExit: boolean
  /** Emits an event if the limit on processes has been hit since its launch. */
  readonly reportProcessLimit: Effect.Effect<void, never, Events>
}
