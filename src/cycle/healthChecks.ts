// A runner's health checks, and the kill of one that goes on failing them.

import * as Clock from "effect/Clock"
import * as Effect from "effect/Effect"
import * as Either from "effect/Either"
import * as Schedule from "effect/Schedule"
import { Config } from "../config/Config.js"
import { type Events, emitFor } from "../domain/Events.js"
import { hasPreload, isUp, type RunnerState, stopStepsOf } from "../domain/RunnerState.js"
import { type RunnerHandle, Unhealthy } from "../runner/RunnerHandle.js"
import type { LivingRunner } from "./stores.js"

const unanswered = (cause: string, handle: RunnerHandle): Effect.Effect<never, Unhealthy> =>
  Effect.flatMap(handle.isHeldUp, (isHeldUp) => new Unhealthy({ cause, isClosed: true, isSilent: false, isHeldUp }))

/** One health check, of the kind that the runner can stand. */
export const checkHealth = ({ runner, handle, get, crashesOnProbe }: LivingRunner): Effect.Effect<void, Unhealthy> =>
  Effect.gen(function* () {
    const own = yield* get
    // A runner that n8n never lets in would answer for ever, and hold up the next launch.
    if (hasPreload(own) && !isUp(own)) return yield* unanswered("it has not registered with n8n", handle)
    if (hasPreload(own) || !crashesOnProbe) return yield* handle.checkHealth
    const isListening = yield* handle.isListening
    if (!isListening) return yield* unanswered(`port ${runner.port} is not open`, handle)
  })

/** Whether a runner whose checks have failed `since` then may be computing a task that n8n still waits for. */
const mayBeComputing = ({ runner, handle, get }: LivingRunner, since: number): Effect.Effect<boolean> =>
  Effect.gen(function* () {
    const now = yield* Clock.currentTimeMillis
    if (now - since >= runner.longTaskMs) return false
    const connection = yield* handle.connection
    const own = yield* get
    return isUp(own) ? connection !== "absent" : connection === "connected" && !hasPreload(own)
  })

/**
 * Kills the runner when it has failed too many health checks in a row. The first check comes one interval after the
 * delay, so that a slow boot raises no alarm, and a slow check does not put off the next one.
 */
export const killIfUnresponsive = (living: LivingRunner): Effect.Effect<void, never, Config | Events> =>
  Effect.gen(function* () {
    const { policy, runner, handle, account, kernel, get, dispatch } = living
    const { settings } = yield* Config
    const { checkDelayMs, checkIntervalMs, checkMaxFailures: limit } = settings
    let inARow: { failures: number; since?: number; closedSince?: number } = { failures: 0 }

    const isExiting = (own: RunnerState, now: number): boolean => {
      inARow.closedSince ??= now
      return stopStepsOf(own).signalledAt !== undefined || now - inARow.closedSince < policy.exitingMs
    }

    /** Counts and reports a failed check that began at `at`. Gives whether the runner is to be killed. */
    const countFailure = (
      { cause, isClosed, isSilent, isHeldUp }: Unhealthy,
      at: number,
    ): Effect.Effect<boolean, never, Events> =>
      Effect.gen(function* () {
        const own = yield* get
        const now = yield* Clock.currentTimeMillis
        // A runner that waits for the log's reader is held up by the launcher.
        if (isHeldUp || (isClosed && isUp(own) && isExiting(own, now))) return false
        const failures = ++inARow.failures
        inARow.since ??= at
        const isSpared = failures < limit || (yield* mayBeComputing(living, inARow.since))
        const symptom = !isUp(own) ? "starting" : isSilent ? "silent" : "other"
        const facts = { failures, limit, cause, isFatal: !isSpared, longTaskMs: runner.longTaskMs }
        yield* emitFor(runner, { _tag: "HealthCheckFailed", ...facts, symptom, tasks: account.tasks })
        if (symptom === "starting") yield* kernel.reportProcessLimit
        return !isSpared
      })

    const check = Effect.gen(function* () {
      const at = yield* Clock.currentTimeMillis
      const result = yield* Effect.either(checkHealth(living))
      if (Either.isLeft(result)) return yield* countFailure(result.left, at)
      inARow = { failures: 0 }
      return false
    })

    const checks = Schedule.untilInput(Schedule.fixed(checkIntervalMs), (isFatal: boolean) => isFatal)
    yield* Effect.delay(Effect.scheduleFrom(check, false, checks), checkDelayMs)
    yield* dispatch({ _tag: "Killing", as: "unresponsive" })
    yield* handle.signal("SIGKILL", "group")
  })
