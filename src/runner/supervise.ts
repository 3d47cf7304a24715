import * as Clock from "effect/Clock"
import * as Effect from "effect/Effect"
import type * as Redacted from "effect/Redacted"
import type { Config } from "../config/Config.js"
import type { Runner } from "../config/runners.js"
import { type Events, report } from "../cycle/Events.js"
import { untilUnresponsive } from "./health.js"
import { RunnerProcess } from "./RunnerProcess.js"
import { describeExit, type Run } from "./run.js"

/** Starts a runner and watches it until it exits. */
export const supervise = (
  runner: Runner,
  grant: Redacted.Redacted,
): Effect.Effect<Run, never, RunnerProcess | Config | Events> =>
  Effect.gen(function* () {
    const running = yield* (yield* RunnerProcess).start(runner, grant)
    const startedAt = yield* Clock.currentTimeMillis
    yield* report(runner, { _tag: "Launched", pid: running.pid })
    let unresponsive = false
    const status = yield* untilUnresponsive(runner, running).pipe(
      Effect.tap(() => {
        unresponsive = true
      }),
      Effect.zipRight(running.kill),
      Effect.zipRight(Effect.never),
      Effect.raceFirst(running.exit),
    )
    return {
      ending: unresponsive ? "unresponsive" : status.signal ? "signal" : status.code === 0 ? "idle" : "error",
      status: describeExit(status),
      pid: running.pid,
      lifetimeMs: (yield* Clock.currentTimeMillis) - startedAt,
    } satisfies Run
  }).pipe(
    Effect.scoped,
    Effect.catchAll(({ problem }) =>
      Effect.succeed<Run>({ ending: "spawn_failed", status: problem, pid: undefined, lifetimeMs: 0 }),
    ),
    Effect.tap((run) => report(runner, { _tag: "RunEnded", run })),
  )
