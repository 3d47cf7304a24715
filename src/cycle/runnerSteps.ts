import * as Effect from "effect/Effect"
import * as Either from "effect/Either"
import type * as Redacted from "effect/Redacted"
import type { Config } from "../config/Config.js"
import type { Runner } from "../config/runners.js"
import { RunnerProcess } from "../runner/RunnerProcess.js"
import { hasFailed } from "../runner/run.js"
import { supervise } from "../runner/supervise.js"
import { type Events, report } from "./Events.js"
import { Shutdown } from "./Shutdown.js"
import { type Stopped, stopOn } from "./stopping.js"

const RECHECK_MS = 2000
const CRASH_LOOP_RUNS = 3
/** A runner installs its signal handlers just after its port opens. */
const SIGNAL_AFTER_MS = 100
/** For a task that outlasted a runner told to stop: the next runner gets the time to take it first. */
const SIGNAL_LATER_MS = 2000

/** The pause after so many failed runs in a row. */
const backOffMs = (failures: number): number => Math.min(250 * 2 ** (failures - 1), 10_000)

/** The cycle's dealings with its runner. */
export interface RunnerSteps {
  /** Waits until the command and the workdir are there. */
  readonly awaitStartable: Effect.Effect<void, Stopped, Events>
  /** Runs one runner to its end, and backs off if it failed. */
  readonly run: (grant: Redacted.Redacted) => Effect.Effect<void, Stopped, Config | RunnerProcess | Shutdown | Events>
}

export const runnerSteps = (runner: Runner): Effect.Effect<RunnerSteps, never, RunnerProcess | Shutdown> =>
  Effect.gen(function* () {
    const { inspect } = yield* RunnerProcess
    const shutdown = yield* Shutdown

    const awaitStartable = Effect.gen(function* () {
      for (;;) {
        const result = yield* Effect.either(inspect(runner))
        if (Either.isRight(result)) return
        yield* report(runner, { _tag: "Unavailable", problem: result.left.problem })
        yield* stopOn(shutdown.requested)(Effect.sleep(RECHECK_MS))
      }
    })

    let failures = 0
    let signalAfterMs = SIGNAL_AFTER_MS
    const run: RunnerSteps["run"] = (grant) =>
      Effect.gen(function* () {
        const run = yield* supervise(runner, grant, signalAfterMs)
        if (run.ending === "stopped") signalAfterMs = SIGNAL_LATER_MS
        failures = hasFailed(run) ? failures + 1 : 0
        // With no task to wait for, a warm runner that keeps exiting cleanly would be restarted in a tight loop.
        if (failures === 0) return yield* runner.keepWarm ? Effect.sleep(backOffMs(1)) : Effect.void
        if (failures === CRASH_LOOP_RUNS) yield* report(runner, { _tag: "CrashLoop", failures, run })
        const delayMs = backOffMs(failures)
        yield* report(runner, { _tag: "BackingOff", delayMs })
        // While stopping, a waiting task is worth another try, but not a crash loop.
        yield* stopOn(failures < CRASH_LOOP_RUNS ? shutdown.urgent : shutdown.requested)(Effect.sleep(delayMs))
      })

    return { awaitStartable, run }
  })
