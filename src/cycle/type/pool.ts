import * as Deferred from "effect/Deferred"
import * as Effect from "effect/Effect"
import * as ExecutionStrategy from "effect/ExecutionStrategy"
import * as Exit from "effect/Exit"
import type * as Redacted from "effect/Redacted"
import * as Scope from "effect/Scope"
import type { Config } from "../../config/Config.js"
import { asPlanned } from "../../config/Runner.js"
import type { Events } from "../../domain/Events.js"
import { isBooting, type Kind } from "../../domain/runner/RunnerState.js"
import type { Shutdown } from "../../domain/Shutdown.js"
import { BOOT_MS } from "../../domain/type/backlog.js"
import { planLaunch } from "../../domain/type/launchPolicy.js"
import type { RunnerProcess } from "../../runner/RunnerProcess.js"
import { BootQueue } from "../brokers/BootQueue.js"
import { superviseRunner } from "../runner/superviseRunner.js"
import type { TypeStore } from "./TypeStore.js"

/** A type's runners, each in a fiber of its own. */
export interface Pool {
  /** Starts a runner, and leaves it to its fiber. */
  readonly launch: (
    kind: Kind,
    grant: Redacted.Redacted,
  ) => Effect.Effect<void, never, Config | RunnerProcess | Events | Shutdown | BootQueue>
  /** Dies when one of those fibers has. */
  readonly defect: Effect.Effect<never>
  /** Kills the runners that are left, as closing the scope does. */
  readonly close: Effect.Effect<void>
}

export const makePool = (store: TypeStore): Effect.Effect<Pool, never, Scope.Scope> =>
  Effect.gen(function* () {
    const scope = yield* Effect.scopeWith((outer) => Scope.fork(outer, ExecutionStrategy.parallel))
    const defect = yield* Deferred.make<never>()

    const launch: Pool["launch"] = (kind, grant) =>
      Effect.gen(function* () {
        const id = Symbol()
        const state = yield* store.get
        const plan = planLaunch(kind, state)
        const runner = asPlanned(store.runner, plan)
        yield* store.dispatch({ _tag: "Launching", id, kind })
        const life = superviseRunner(runner, grant, store, id).pipe(
          Effect.tapDefect((cause) =>
            Effect.zipRight(Deferred.failCause(defect, cause), store.dispatch({ _tag: "Abandoned", id })),
          ),
        )
        yield* Effect.forkIn(life, scope)
        // The place is the runner's from here, whatever becomes of the launcher's connection.
        const queue = yield* BootQueue
        const leave = yield* queue.occupy(id)
        const booted = store.until(({ runners }) => !runners.some((each) => each.id === id && isBooting(each)))
        yield* Effect.forkIn(Effect.ensuring(Effect.interruptible(Effect.timeoutOption(booted, BOOT_MS)), leave), scope)
      }).pipe(Effect.uninterruptible)

    // A close that is interrupted would leave the scope closed, and its fibers running.
    return { launch, defect: Deferred.await(defect), close: Effect.uninterruptible(Scope.close(scope, Exit.void)) }
  })
