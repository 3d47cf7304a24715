import * as Clock from "effect/Clock"
import * as Effect from "effect/Effect"
import * as Either from "effect/Either"
import * as Ref from "effect/Ref"
import * as Schedule from "effect/Schedule"
import { Config } from "../../config/Config.js"
import { type Events, emitFor } from "../../domain/Events.js"
import { isBooting } from "../../domain/runner/RunnerState.js"
import { type RunnerHandle, Unhealthy } from "../../runner/RunnerHandle.js"
import type { LivingRunner } from "./LivingRunner.js"

/**
 * The time between probes of a booting runner. It is well within the 250 ms before a runner's first offer, so that a
 * runner that crashes on a probe does so before it has a task.
 */
const BOOT_POLL_MS = 50
/** A runner closes its port on its way out. One that is still there this much later is not on its way out. */
const EXITING_MS = 5000

/** Waits until the health port is open, and gives the time that took. */
export const awaitUp = ({ handle, startedAt, crashesOnProbe }: LivingRunner): Effect.Effect<number> =>
  Effect.gen(function* () {
    const isUp = crashesOnProbe ? handle.isListening : handle.takesConnection
    const untilUp = Schedule.untilInput(Schedule.spaced(BOOT_POLL_MS), (up: boolean) => up)
    yield* Effect.scheduleFrom(isUp, false, untilUp)
    const now = yield* Clock.currentTimeMillis
    return now - startedAt
  })

const unanswered = (cause: string, handle: RunnerHandle): Effect.Effect<never, Unhealthy> =>
  Effect.flatMap(handle.isHeldUp, (isHeldUp) => new Unhealthy({ cause, isClosed: true, isSilent: false, isHeldUp }))

/** One health check, of the kind that the runner can stand. */
export const checkHealth = ({ runner, handle, state, crashesOnProbe }: LivingRunner): Effect.Effect<void, Unhealthy> =>
  Effect.gen(function* () {
    const own = yield* state
    // A runner that n8n never lets in would answer for ever, and hold up the next launch.
    if (own.hasPreload && isBooting(own)) return yield* unanswered("it has not registered with n8n", handle)
    if (own.hasPreload || !crashesOnProbe) return yield* handle.checkHealth
    const isListening = yield* handle.isListening
    if (!isListening) return yield* unanswered(`port ${runner.port} is not open`, handle)
  })

/**
 * Kills the runner when it has failed too many health checks in a row, unless it may be computing a task that n8n still
 * waits for. The first check comes one interval after the delay, so that a slow boot raises no alarm, and a slow check
 * does not put off the next one.
 */
export const killIfUnresponsive = (living: LivingRunner): Effect.Effect<void, never, Config | Events> =>
  Effect.gen(function* () {
    const { runner, handle, account, state, dispatch, reportProcessLimit } = living
    const { settings } = yield* Config
    const { checkDelayMs, checkIntervalMs, checkMaxFailures: limit } = settings
    const inARow = yield* Ref.make({ failures: 0, since: 0 })
    const closedAt = yield* Ref.make<number | undefined>(undefined)

    const isExiting = ({ isClosed }: Unhealthy): Effect.Effect<boolean> =>
      Effect.gen(function* () {
        const { upAt, signalledAt } = yield* state
        const now = yield* Clock.currentTimeMillis
        if (!isClosed || upAt === undefined) return false
        const since = yield* Ref.updateAndGet(closedAt, (earlier) => earlier ?? now)
        return signalledAt !== undefined || now - (since ?? now) < EXITING_MS
      })

    const mayBeComputing = (since: number): Effect.Effect<boolean> =>
      Effect.gen(function* () {
        const now = yield* Clock.currentTimeMillis
        if (now - since >= runner.longTaskMs) return false
        const isConnected = yield* handle.isConnected
        const current = yield* state
        return isBooting(current) ? isConnected === true && !current.hasPreload : (isConnected ?? true)
      })

    /** Counts and reports a failed check that began at `at`. Gives whether the runner is to be killed. */
    const countFailure = ({ cause, isSilent }: Unhealthy, at: number): Effect.Effect<boolean, never, Events> =>
      Effect.gen(function* () {
        const { failures, since } = yield* Ref.updateAndGet(inARow, (before) => ({
          failures: before.failures + 1,
          since: before.failures === 0 ? at : before.since,
        }))
        const isSpared = failures < limit ? true : yield* mayBeComputing(since)
        const isFatal = !isSpared
        const { longTaskMs, isShared } = runner
        const current = yield* state
        const symptom = isBooting(current) ? "starting" : isSilent ? "silent" : "other"
        yield* emitFor(runner, {
          _tag: "HealthCheckFailed",
          failures,
          limit,
          cause,
          symptom,
          isFatal,
          isShared,
          longTaskMs,
          tasks: account.tasks,
        })
        if (symptom === "starting") yield* reportProcessLimit
        return isFatal
      })

    /** Gives whether the runner is to be killed. */
    const check = Effect.gen(function* () {
      const at = yield* Clock.currentTimeMillis
      const result = yield* Effect.either(checkHealth(living))
      if (Either.isRight(result)) {
        yield* Ref.set(inARow, { failures: 0, since: 0 })
        yield* Ref.set(closedAt, undefined)
        return false
      }
      if (result.left.isHeldUp) return false
      const isOnItsWayOut = yield* isExiting(result.left)
      if (isOnItsWayOut) return false
      return yield* countFailure(result.left, at)
    })

    const checks = Schedule.untilInput(Schedule.fixed(checkIntervalMs), (isFatal: boolean) => isFatal)
    yield* Effect.delay(Effect.scheduleFrom(check, false, checks), checkDelayMs)
    yield* dispatch({ _tag: "Killing", as: "unresponsive" })
    yield* handle.signal("SIGKILL", "group")
  })
