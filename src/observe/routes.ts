import * as Effect from "effect/Effect"
import * as Ref from "effect/Ref"
import type * as Scope from "effect/Scope"
import { Config } from "../config/Config.js"
import { type Events, subscribe } from "../domain/Events.js"
import { Log } from "../log/Log.js"
import { json, type Routes } from "./HealthServer.js"
import { renderMetrics, tally } from "./metrics.js"
import { CONTENT_TYPE } from "./prometheus.js"
import { afterEvent, initialStatus, readinessOf } from "./status.js"

/** The launcher's three routes. They follow the events until the scope closes. */
export const makeRoutes: Effect.Effect<Routes, never, Config | Log | Events | Scope.Scope> = Effect.gen(function* () {
  const { runners } = yield* Config
  const { dropped } = yield* Log
  const status = yield* Ref.make(initialStatus(runners.map(({ type }) => type)))
  yield* subscribe((event) => Ref.update(status, (before) => afterEvent(before, event)))
  yield* subscribe(tally)
  const readiness = Effect.map(Ref.get(status), readinessOf)
  const metrics = Effect.flatMap(Ref.get(status), (now) => renderMetrics(now, dropped))
  return new Map([
    ["/healthz", Effect.succeed(json(200, { status: "ok" }))],
    ["/readyz", Effect.map(readiness, (body) => json(body.status === "ready" ? 200 : 503, body))],
    ["/metrics", Effect.map(metrics, (body) => ({ status: 200, type: CONTENT_TYPE, body }))],
  ])
})
