import * as Clock from "effect/Clock"
import * as Effect from "effect/Effect"
import * as Schedule from "effect/Schedule"
import { Config } from "../../config/Config.js"
import { type Events, emitFor } from "../../domain/Events.js"
import { diedOfSigterm } from "../../domain/runner/RunFacts.js"
import { Shutdown } from "../../domain/Shutdown.js"
import { ORPHAN_GRACE_MS, type Stage, sigtermDelayMs, timeToStopMs } from "../../domain/stopStages.js"
import { bootEndOf } from "../../domain/type/backlog.js"
import { firstOf } from "../../lib/effects.js"
import { checkHealth } from "./healthChecks.js"
import type { LivingRunner } from "./LivingRunner.js"

/** A runner installs its signal handlers just after its port opens. */
const HANDLERS_MS = 100
const ANSWER_TIMEOUT_MS = 1000
const GROUP_POLL_MS = 100

/** Waits until the runner's broker has gone. It then has no task to lose, so it need not have booted. */
const dueAsOrphan = ({ handle, state, until, dispatch }: LivingRunner): Effect.Effect<void, never, Shutdown> =>
  Effect.gen(function* () {
    const shutdown = yield* Shutdown
    while (true) {
      yield* until(({ isOrphan }) => isOrphan === true)
      const orphan = yield* state
      const now = yield* Clock.currentTimeMillis
      const wasBooting = now < bootEndOf(orphan)
      yield* Effect.timeoutOption(shutdown.reached("draining"), ORPHAN_GRACE_MS)
      // A proxy may refuse once in front of a live broker, which a runner that was booting has reached since.
      const hasReachedBroker = wasBooting ? yield* handle.isConnected : false
      if (!hasReachedBroker) return
      yield* dispatch({ _tag: "BrokerReached" })
    }
  })

/** Tells a runner that has the preload to finish its tasks and leave, when that is due. */
const retireWhenDue = (living: LivingRunner): Effect.Effect<void, never, Shutdown | Events> =>
  Effect.gen(function* () {
    const { runner, handle, state, until, dispatch } = living
    if (handle.preload === undefined) return yield* Effect.never
    const shutdown = yield* Shutdown
    yield* firstOf({
      stop: shutdown.reached("finishing"),
      orphan: dueAsOrphan(living),
      writtenOff: until(({ isWrittenOff }) => isWrittenOff === true),
    })
    const { hasPreload } = yield* state
    if (!hasPreload) return yield* Effect.never
    yield* dispatch({ _tag: "Retiring" })
    yield* handle.preload.retire
    yield* emitFor(runner, { _tag: "RetirementOrdered", pid: handle.pid })
  })

/** Sends a runner that has no preload its one SIGTERM, when that is due. */
const signalWhenDue = (
  living: LivingRunner,
  stageAtLaunch: Stage,
): Effect.Effect<void, never, Config | Shutdown | Events> =>
  Effect.gen(function* () {
    const { runner, handle, until, dispatch } = living
    yield* until(({ hasPreload }) => !hasPreload)
    const { settings } = yield* Config
    const shutdown = yield* Shutdown
    const delayMs = sigtermDelayMs(settings, stageAtLaunch)

    const canHandleIt = Effect.zipRight(
      until(({ upAt }) => upAt !== undefined),
      Effect.sleep(HANDLERS_MS),
    )
    const dueToStop = Effect.gen(function* () {
      if (delayMs === undefined) return yield* Effect.never
      const delayed = Effect.zipRight(shutdown.reached("draining"), Effect.sleep(delayMs))
      yield* Effect.zipRight(canHandleIt, delayed, { concurrent: true })
      // On a starved CPU no delay is enough. An answer shows that the runner has got past opening its port.
      return yield* Effect.ignore(Effect.timeout(checkHealth(living), ANSWER_TIMEOUT_MS))
    })
    const dismissed = until(({ isDismissed }) => isDismissed === true)

    yield* firstOf({ dueToStop, orphan: dueAsOrphan(living), dismissed })
    yield* dispatch({ _tag: "Signalled" })
    yield* handle.signal("SIGTERM", "command")
    yield* emitFor(runner, { _tag: "SigtermSent", pid: handle.pid, target: "command" })
  })

/** Kills a runner that was told to stop and has had its time, once it can have no task left. */
const killWhenUseless = ({ runner, handle, until, dispatch }: LivingRunner): Effect.Effect<void, never, Config> =>
  Effect.gen(function* () {
    const { settings } = yield* Config
    yield* until(({ isRetiring, signalledAt }) => isRetiring === true || signalledAt !== undefined)
    yield* Effect.sleep(timeToStopMs(settings, runner.stopTimeoutMs))
    const dismissed = until(({ isDismissed }) => isDismissed === true)
    yield* firstOf({
      orphaned: until(({ isOrphan }) => isOrphan === true),
      tasksOver: Effect.zipRight(dismissed, Effect.sleep(runner.taskTimeoutMs)),
    })
    yield* dispatch({ _tag: "Killing", as: "killed" })
    yield* handle.signal("SIGKILL", "group")
  })

/** A runner can lose its preload at any time, so both ways to stop it stand ready. */
export const stopWhenDue = (
  living: LivingRunner,
  stageAtLaunch: Stage,
): Effect.Effect<unknown, never, Config | Shutdown | Events> =>
  firstOf({
    retire: Effect.zipRight(retireWhenDue(living), Effect.never),
    signal: Effect.zipRight(signalWhenDue(living, stageAtLaunch), Effect.never),
    kill: killWhenUseless(living),
  })

/**
 * Waits until the runner has ended. That is when its command has, unless the command is a script with no `exec` that
 * took the SIGTERM for itself. Then the rest of the group gets the signal, and the time.
 */
export const awaitEnd = ({ runner, handle, state, dispatch }: LivingRunner): Effect.Effect<void, never, Events> =>
  Effect.gen(function* () {
    const status = yield* handle.exit
    const { signalledAt, killedAs } = yield* state
    if (signalledAt === undefined || killedAs !== undefined) return
    const groupLives = yield* handle.groupLives
    if (!groupLives) return
    // A script that traps the signal may exit with any code, but then the runner still holds its port.
    const tookTheSignal = diedOfSigterm(status) ? true : yield* handle.isListening
    if (!tookTheSignal) return
    yield* dispatch({ _tag: "OutlivedCommand" })
    yield* handle.signal("SIGTERM", "group")
    yield* emitFor(runner, { _tag: "SigtermSent", pid: handle.pid, target: "group" })
    yield* Effect.repeat(handle.groupLives, { schedule: Schedule.spaced(GROUP_POLL_MS), while: (lives) => lives })
  })
