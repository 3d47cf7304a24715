import * as Effect from "effect/Effect"
import type * as Scope from "effect/Scope"
import { Config } from "../config/Config.js"
import { StateRegistry } from "../domain/BrokerState.js"
import { type Events, subscribe } from "../domain/Events.js"
import { Shutdown } from "../domain/Shutdown.js"
import { Log } from "../log/Log.js"
import { json, type Routes } from "./HealthServer.js"
import { CONTENT_TYPE, renderMetrics, tally } from "./metrics.js"
import { readinessOf, statusesOf } from "./readiness.js"

/** The launcher's three routes. Their counters follow the events until the scope closes. */
export const makeRoutes = (
  residentBytes: (pids: ReadonlyArray<number>) => Effect.Effect<ReadonlyMap<number, number> | undefined>,
): Effect.Effect<Routes, never, Config | Log | Events | StateRegistry | Shutdown | Scope.Scope> =>
  Effect.gen(function* () {
    const { runners, settings } = yield* Config
    const types = runners.map(({ type }) => type)
    const hasList = settings.brokers.length > 0
    const { dropped } = yield* Log
    const { stage } = yield* Shutdown
    // A route runs outside the program, so it takes the program's clock along.
    const clock = yield* Effect.clock
    yield* subscribe(tally)
    const registry = yield* StateRegistry
    const statuses = Effect.zipWith(registry.brokers, clock.currentTimeMillis, statusesOf)
    const readiness = Effect.zipWith(statuses, stage, (all, reached) =>
      readinessOf(types, all, { isStopping: reached !== "serving", hasList }),
    )
    const metrics = Effect.flatMap(statuses, (all) =>
      Effect.map(residentBytes(all.flatMap(({ pids }) => pids)), (bytes) =>
        renderMetrics(types, all, dropped, hasList, bytes),
      ),
    )
    return new Map([
      ["/healthz", Effect.succeed(json(200, { status: "ok" }))],
      ["/readyz", Effect.map(readiness, (body) => json(body.status === "ready" ? 200 : 503, body))],
      ["/metrics", Effect.map(metrics, (body) => ({ status: 200, type: CONTENT_TYPE, body }))],
    ])
  })
