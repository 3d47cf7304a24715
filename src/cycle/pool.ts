import * as Deferred from "effect/Deferred"
import * as Effect from "effect/Effect"
import * as ExecutionStrategy from "effect/ExecutionStrategy"
import * as Exit from "effect/Exit"
import type * as Redacted from "effect/Redacted"
import * as Scope from "effect/Scope"
import type { Config } from "../config/Config.js"
import type { Runner } from "../config/runners/runner.js"
import { type Events, emitFor } from "../domain/Events.js"
import { showsBrittle, verdictOn } from "../domain/failure.js"
import type { Run } from "../domain/run.js"
import { Shutdown } from "../domain/Shutdown.js"
import { spoilsStop } from "../domain/stopping.js"
import type { RunnerProcess } from "../runner/RunnerProcess.js"
import { holdFor, makeFailures } from "./failures.js"
import { type State, settingMember, withoutMember } from "./state.js"
import { supervise } from "./supervise.js"

/** A type's runners, each in a fiber of its own. */
export interface Pool {
  /** Starts a runner, and leaves it to its fiber. */
  readonly launch: (grant: Redacted.Redacted) => Effect.Effect<void, never, Config | RunnerProcess | Events | Shutdown>
  /** Dies when one of those fibers has. */
  readonly defect: Effect.Effect<never>
  /** Kills the runners that are left, as closing the scope does. */
  readonly close: Effect.Effect<void>
}

export const makePool = (runner: Runner, state: State): Effect.Effect<Pool, never, Shutdown | Scope.Scope> =>
  Effect.gen(function* () {
    const shutdown = yield* Shutdown
    const failures = yield* makeFailures(runner, state)
    const scope = yield* Effect.scopeWith((outer) => Scope.fork(outer, ExecutionStrategy.parallel))
    const defect = yield* Deferred.make<never>()

    /** Gives what is left to do, which unlike the removal may be interrupted. */
    const remove = (id: symbol, run: Run): Effect.Effect<Effect.Effect<void, never, Events>, never, Events> =>
      Effect.gen(function* () {
        const { members, isBrittle } = yield* state.get
        const foundBrittle = !isBrittle && showsBrittle(run)
        const brokerHasGone = members.some((member) => member.id === id && member.isOrphan)
        const verdict = verdictOn(run, { foundBrittle, brokerHasGone })
        const tookKill = spoilsStop(yield* shutdown.stage, run.ending)
        yield* emitFor(runner, { _tag: "RunEnded", run })
        if (foundBrittle) yield* emitFor(runner, { _tag: "CauseSeen", cause: "brittle" })
        const atEnd = yield* state.update((now) => ({
          ...holdFor(verdict)(withoutMember(id)(now)),
          isBrittle: now.isBrittle || foundBrittle,
          tookKill: now.tookKill || tookKill,
        }))
        return failures.settle(run, verdict, atEnd)
      })

    const launch: Pool["launch"] = (grant) =>
      Effect.gen(function* () {
        const id = Symbol()
        yield* state.update((now) => ({ ...now, members: [...now.members, { id }] }))
        const life = supervise(runner, grant, {
          isBrittle: Effect.map(state.get, ({ isBrittle }) => isBrittle),
          orphaned: state.until(({ members }) => members.some((member) => member.id === id && member.isOrphan)),
          onStart: (running) => state.update(settingMember(id, { running })),
          onStable: failures.reset,
          onEnd: (run) => remove(id, run),
        }).pipe(
          Effect.flatMap(Effect.interruptible),
          Effect.tapDefect((cause) =>
            Effect.zipRight(Deferred.failCause(defect, cause), state.update(withoutMember(id))),
          ),
        )
        yield* Effect.forkIn(life, scope)
      }).pipe(Effect.uninterruptible)

    return { launch, defect: Deferred.await(defect), close: Scope.close(scope, Exit.void) }
  })
