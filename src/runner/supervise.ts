import * as Clock from "effect/Clock"
import * as Effect from "effect/Effect"
import type * as Redacted from "effect/Redacted"
import type { Config } from "../config/Config.js"
import type { Runner } from "../config/runners.js"
import { type Events, report } from "../cycle/Events.js"
import { Shutdown } from "../cycle/Shutdown.js"
import { untilUnresponsive } from "./health.js"
import { RunnerProcess, type Running } from "./RunnerProcess.js"
import { describeExit, type Ending, type ExitStatus, endingOf, type History, type Run, STABLE_MS } from "./run.js"

const DIAL_INTERVAL_MS = 50
const ANSWER_TIMEOUT_MS = 1000
const KILLED: ExitStatus = { code: null, signal: "SIGKILL", lastErrors: [] }

/**
 * Starts a runner and watches it until it exits. When the launcher stops, the runner gets one SIGTERM, no sooner than
 * `signalAfterMs` after its port opened. Interruption kills it. However the run ends, that is reported once.
 */
export const supervise = (
  runner: Runner,
  grant: Redacted.Redacted,
  signalAfterMs: number,
): Effect.Effect<Run, never, RunnerProcess | Config | Shutdown | Events> =>
  Effect.uninterruptibleMask((restore) =>
    Effect.gen(function* () {
      const running = yield* (yield* RunnerProcess).start(runner, grant)
      const startedAt = yield* Clock.currentTimeMillis
      const age = Effect.map(Clock.currentTimeMillis, (now) => now - startedAt)
      const history: History = { wasUp: false, toldToStop: false, foundUnresponsive: false }
      const conclude = (status: ExitStatus, ending?: Ending): Effect.Effect<Run, never, Events> =>
        Effect.flatMap(age, (lifetimeMs) =>
          reportEnd(runner, {
            ending: ending ?? endingOf(status, history, lifetimeMs),
            status: describeExit(status),
            pid: running.pid,
            lifetimeMs,
            wasUp: history.wasUp,
            lastErrors: status.lastErrors,
          }),
        )

      yield* report(runner, { _tag: "Launched", pid: running.pid })
      const watched = Effect.raceFirst(running.exit, attend(runner, running, history, age, signalAfterMs))
      return yield* conclude(yield* Effect.onInterrupt(restore(watched), () => conclude(KILLED, "killed")))
    }).pipe(
      Effect.scoped,
      Effect.catchTag("CannotStart", ({ problem: status }) =>
        reportEnd(runner, {
          ending: "spawn_failed",
          status,
          pid: undefined,
          lifetimeMs: 0,
          wasUp: false,
          lastErrors: [],
        }),
      ),
    ),
  )

const reportEnd = (runner: Runner, run: Run): Effect.Effect<Run, never, Events> =>
  Effect.as(report(runner, { _tag: "RunEnded", run }), run)

/** All that goes on beside a living runner. It never ends by itself. */
const attend = (
  runner: Runner,
  running: Running,
  history: History,
  age: Effect.Effect<number>,
  signalAfterMs: number,
): Effect.Effect<never, never, Config | Shutdown | Events> => {
  const killIfUnresponsive = Effect.gen(function* () {
    yield* untilUnresponsive(runner, running)
    history.foundUnresponsive = true
    yield* running.kill
  })

  const passOnStop = Effect.gen(function* () {
    yield* Effect.sleep(signalAfterMs)
    yield* (yield* Shutdown).requested
    // On a starved CPU no delay is enough. An answer shows that the runner has got past opening its port.
    yield* Effect.ignore(Effect.timeout(running.checkHealth, ANSWER_TIMEOUT_MS))
    history.toldToStop = true
    yield* running.terminate
    yield* report(runner, { _tag: "ToldToStop", pid: running.pid })
  })

  const followBoot = Effect.gen(function* () {
    do yield* Effect.sleep(DIAL_INTERVAL_MS)
    while (!(yield* running.isUp))
    history.wasUp = true
    const startMs = yield* age
    yield* report(runner, { _tag: "RunnerUp", startMs })
    yield* together(
      passOnStop,
      Effect.delay(report(runner, { _tag: "RunnerStable" }), Math.max(0, STABLE_MS - startMs)),
    )
  })

  return Effect.zipRight(together(killIfUnresponsive, followBoot), Effect.never)
}

const together = <R1, R2>(
  a: Effect.Effect<void, never, R1>,
  b: Effect.Effect<void, never, R2>,
): Effect.Effect<void, never, R1 | R2> => Effect.zipRight(a, b, { concurrent: true })
