import * as Duration from "effect/Duration"
import * as Effect from "effect/Effect"
import * as Either from "effect/Either"
import { Config } from "../config/Config.js"
import type { Runner } from "../config/runners.js"
import { type Events, report } from "../cycle/Events.js"
import type { Running } from "./RunnerProcess.js"

/**
 * Succeeds when the runner has failed too many health checks in a row. The first check comes one interval after the
 * delay, so that a slow boot raises no alarm, and a slow check does not put off the next one.
 */
export const untilUnresponsive = (runner: Runner, running: Running): Effect.Effect<void, never, Config | Events> =>
  Effect.gen(function* () {
    const { checkDelayMs, checkIntervalMs, checkMaxFailures: limit } = (yield* Config).settings
    let failures = 0
    const check = Effect.flatMap(Effect.either(running.checkHealth), (result) => {
      failures = Either.isLeft(result) ? failures + 1 : 0
      return Either.isLeft(result)
        ? report(runner, { _tag: "HealthCheckFailed", failures, limit, cause: result.left })
        : Effect.void
    })
    yield* Effect.sleep(checkDelayMs + checkIntervalMs)
    for (;;) {
      const [took] = yield* Effect.timed(check)
      if (failures >= limit) return
      yield* Effect.sleep(Duration.subtract(checkIntervalMs, took))
    }
  })
