import * as Clock from "effect/Clock"
import * as Deferred from "effect/Deferred"
import * as Effect from "effect/Effect"
import * as ExecutionStrategy from "effect/ExecutionStrategy"
import * as Exit from "effect/Exit"
import type * as Redacted from "effect/Redacted"
import * as Scope from "effect/Scope"
import type { Config } from "../config/Config.js"
import { asAdded, type Runner } from "../config/runners/runner.js"
import { type Events, emitFor } from "../domain/Events.js"
import { showsBrittle, verdictOn } from "../domain/failure.js"
import type { Run } from "../domain/run.js"
import { Shutdown } from "../domain/Shutdown.js"
import { spoilsStop } from "../domain/stopping.js"
import type { RunnerProcess } from "../runner/RunnerProcess.js"
import { holdFor, makeFailures } from "./failures.js"
import { lacksFirst, type State, settingMember, withoutMember } from "./state.js"
import { supervise } from "./supervise.js"

/** A type's runners, each in a fiber of its own. */
export interface Pool {
  /** Starts the type's first runner, or an added one if it has that, and leaves it to its fiber. */
  readonly launch: (grant: Redacted.Redacted) => Effect.Effect<void, never, Config | RunnerProcess | Events | Shutdown>
  /** For when no task is waiting. Beside a stable runner, added ones that failed are then no crash loop any more. */
  readonly forgiveIfServing: Effect.Effect<void, never, Events>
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
        const lastExitAt = yield* Clock.currentTimeMillis
        const atEnd = yield* state.update((now) => ({
          ...holdFor(verdict)(withoutMember(id)(now)),
          lastExitAt,
          isBrittle: now.isBrittle || foundBrittle,
          tookKill: now.tookKill || tookKill,
        }))
        return failures.settle(run, verdict, atEnd)
      })

    const launch: Pool["launch"] = (grant) =>
      Effect.gen(function* () {
        const id = Symbol()
        const member = { id, isAdded: !lacksFirst(yield* state.get), launchedAt: yield* Clock.currentTimeMillis }
        yield* state.update((now) => ({ ...now, members: [...now.members, member] }))
        const life = supervise(member.isAdded ? asAdded(runner) : runner, grant, {
          isBrittle: Effect.map(state.get, ({ isBrittle }) => isBrittle),
          orphaned: state.until(({ members }) => members.some((member) => member.id === id && member.isOrphan)),
          onStart: (running) => state.update(settingMember(id, { running })),
          onUp: (upAt) => state.update(settingMember(id, { upAt })),
          onStable: Effect.zipRight(state.update(settingMember(id, { isStable: true })), failures.reset),
          onEnd: (run) => remove(id, run),
        }).pipe(
          Effect.flatMap(Effect.interruptible),
          Effect.tapDefect((cause) =>
            Effect.zipRight(Deferred.failCause(defect, cause), state.update(withoutMember(id))),
          ),
        )
        yield* Effect.forkIn(life, scope)
      }).pipe(Effect.uninterruptible)

    const forgiveIfServing = Effect.flatMap(state.get, ({ failures: count, backOffs, members }) =>
      count > 0 && backOffs === 0 && members.some(({ isStable }) => isStable) ? failures.reset : Effect.void,
    )

    return { launch, forgiveIfServing, defect: Deferred.await(defect), close: Scope.close(scope, Exit.void) }
  })
