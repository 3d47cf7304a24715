// When and how a runner is told to stop. SIGTERM starts a runner's own clock, after which it drops its tasks. So a
// runner with the preload retires in its place, and any other gets the signal no earlier than needed.

import * as Clock from "effect/Clock"
import * as Effect from "effect/Effect"
import * as Schedule from "effect/Schedule"
import { type Events, emitFor } from "../domain/Events.js"
import { diedOf } from "../domain/Run.js"
import { bootEndOf, hasPreload, isDismissed, isOrphan, isUp, isWrittenOff, stopStepsOf } from "../domain/RunnerState.js"
import { Shutdown } from "../domain/Shutdown.js"
import { firstOf } from "../lib/effects.js"
import { checkHealth } from "./healthChecks.js"
import type { LivingRunner } from "./stores.js"

/** Waits until the runner's broker has gone. It then has no task to lose, so it need not have booted. */
const dueAsOrphan = ({ policy, handle, until, dispatch }: LivingRunner): Effect.Effect<void, never, Shutdown> =>
  Effect.gen(function* () {
    const shutdown = yield* Shutdown
    while (true) {
      const [orphan] = yield* until(isOrphan)
      const now = yield* Clock.currentTimeMillis
      const wasBooting = now < bootEndOf(orphan, policy)
      yield* Effect.timeoutOption(shutdown.reached("draining"), policy.orphanGraceMs)
      // A proxy may refuse once in front of a live broker, which a runner that was booting has reached since.
      const connection = wasBooting ? yield* handle.connection : "absent"
      if (connection !== "connected") return
      yield* dispatch({ _tag: "BrokerReached" })
    }
  })

/** Tells a runner that has the preload to finish its tasks and leave, when that is due. */
const retireWhenDue = (living: LivingRunner): Effect.Effect<void, never, Shutdown | Events> =>
  Effect.gen(function* () {
    const { runner, handle, get, until, dispatch } = living
    if (handle.preload === undefined) return yield* Effect.never
    const shutdown = yield* Shutdown
    yield* firstOf({
      stop: shutdown.reached("finishing"),
      orphan: dueAsOrphan(living),
      writtenOff: until(isWrittenOff),
    })
    const own = yield* get
    if (!hasPreload(own)) return yield* Effect.never
    yield* dispatch({ _tag: "Retiring" })
    yield* handle.preload.retire
    yield* emitFor(runner, { _tag: "RetirementOrdered", pid: handle.pid })
  })

/** Sends a runner that has no preload its one SIGTERM, when that is due. */
const signalWhenDue = (living: LivingRunner): Effect.Effect<void, never, Shutdown | Events> =>
  Effect.gen(function* () {
    const { policy, runner, handle, until, dispatch } = living
    yield* until((own) => !hasPreload(own))
    const shutdown = yield* Shutdown

    const canHandleIt = Effect.zipRight(until(isUp), Effect.sleep(policy.handlersMs))
    const dueToStop = Effect.gen(function* () {
      // A runner that was launched during the drain is there for the broker's last tasks.
      if (living.atLaunch.stage !== "serving") return yield* Effect.never
      const delayed = Effect.zipRight(shutdown.reached("draining"), Effect.sleep(policy.sigtermDelayMs))
      yield* Effect.zipRight(canHandleIt, delayed, { concurrent: true })
      // On a starved CPU no delay is enough. An answer shows that the runner has got past opening its port.
      return yield* Effect.ignore(Effect.timeout(checkHealth(living), policy.lastCheckMs))
    })

    yield* firstOf({ dueToStop, orphan: dueAsOrphan(living), dismissed: until(isDismissed) })
    yield* dispatch({ _tag: "Signalled" })
    // The command's children may be running tasks, so the group gets no signal.
    yield* handle.signal("SIGTERM", "command")
    yield* emitFor(runner, { _tag: "SigtermSent", pid: handle.pid, target: "command" })
  })

/** Kills a runner that was told to stop and has had its time, once it can have no task left. */
const killWhenUseless = ({ policy, runner, handle, until, dispatch }: LivingRunner): Effect.Effect<void> =>
  Effect.gen(function* () {
    yield* until((own) => stopStepsOf(own).isRetiring || stopStepsOf(own).signalledAt !== undefined)
    yield* Effect.sleep(Math.min(policy.deadlineMs, runner.stopTimeoutMs + policy.killMarginMs))
    yield* firstOf({
      orphaned: until(isOrphan),
      tasksOver: Effect.zipRight(until(isDismissed), Effect.sleep(runner.taskTimeoutMs)),
    })
    yield* dispatch({ _tag: "Killing", as: "killed" })
    yield* handle.signal("SIGKILL", "group")
  })

/** A runner can lose its preload at any time, so both ways to stop it stand ready. */
export const stopWhenDue = (living: LivingRunner): Effect.Effect<unknown, never, Shutdown | Events> =>
  firstOf({
    retire: Effect.zipRight(retireWhenDue(living), Effect.never),
    signal: Effect.zipRight(signalWhenDue(living), Effect.never),
    kill: killWhenUseless(living),
  })

/**
 * Waits until the runner has ended. That is when its command has, unless the command is a script with no `exec` that
 * took the SIGTERM for itself. Then the rest of the group gets the signal, and the time.
 */
export const awaitEnd = ({ policy, runner, handle, get, dispatch }: LivingRunner): Effect.Effect<void, never, Events> =>
  Effect.gen(function* () {
    const exit = yield* handle.exit
    const { signalledAt, killedAs } = yield* Effect.map(get, stopStepsOf)
    if (signalledAt === undefined || killedAs !== undefined) return
    const groupLives = yield* handle.groupLives
    if (!groupLives) return
    // A script that traps the signal may exit with any code, but then the runner still holds its port.
    const tookTheSignal = diedOf(exit, "SIGTERM") ? true : yield* handle.isListening
    if (!tookTheSignal) return
    yield* dispatch({ _tag: "OutlivedCommand" })
    yield* handle.signal("SIGTERM", "group")
    yield* emitFor(runner, { _tag: "SigtermSent", pid: handle.pid, target: "group" })
    yield* Effect.repeat(handle.groupLives, { schedule: Schedule.spaced(policy.groupPollMs), while: (lives) => lives })
  })
