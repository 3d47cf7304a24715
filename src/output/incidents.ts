import * as Effect from "effect/Effect"
import * as Redacted from "effect/Redacted"
import type * as Scope from "effect/Scope"
import type { Settings } from "../config/variables.js"
import { type Event, type Events, listen } from "../cycle/Events.js"
import { codeOf } from "../http.js"
import { Log } from "./Log.js"
import type { Incident, Reporter } from "./sentry.js"

const FLUSH_MS = 2000

/** Runner output stays out of these: it may hold the data of a workflow. */
const incidentOf = (event: Event): Incident | undefined => {
  const { runnerType } = event
  if (event._tag === "Fatal") return { level: "fatal", message: event.message, runnerType }
  if (event._tag === "CrashLoop") {
    return { level: "error", message: `Runner is in a crash loop (${event.run.status})`, runnerType }
  }
  if (event._tag === "RunEnded" && event.run.ending === "unresponsive") {
    return { level: "error", message: "Unresponsive runner process was terminated", runnerType }
  }
  return undefined
}

/** Sends incidents to Sentry, if it is set up, and flushes them when the scope closes. A failure is only a warning. */
export const reportIncidents = (settings: Settings): Effect.Effect<void, never, Events | Log | Scope.Scope> =>
  Effect.gen(function* () {
    const { sentryDsn, release, environment, serverName } = settings
    if (sentryDsn === undefined) return
    const log = yield* Log
    const onFailure = (cause: string): void =>
      log.write("warn", `Can't report to Sentry (${cause}). Check SENTRY_DSN and the network.`)

    let reporter: Promise<Reporter> | undefined
    const withReporter = (use: (reporter: Reporter) => unknown): Promise<unknown> => {
      reporter ??= import("./sentry.js").then(({ openSentry }) =>
        openSentry({ dsn: Redacted.value(sentryDsn), release, environment, serverName, onFailure }),
      )
      return reporter.then(use).catch((error) => onFailure(codeOf(error)))
    }

    const flush = Effect.promise(async () => reporter && withReporter(({ flush }) => flush(FLUSH_MS)))
    yield* Effect.addFinalizer(() => Effect.interruptible(Effect.timeoutOption(flush, FLUSH_MS)))
    yield* listen((event) => {
      const incident = incidentOf(event)
      if (incident) void withReporter(({ capture }) => capture(incident))
    })
  })
