import * as Effect from "effect/Effect"
import * as Redacted from "effect/Redacted"
import * as Runtime from "effect/Runtime"
import type * as Scope from "effect/Scope"
import type { Settings } from "../config/variables.js"
import { type Event, type Events, subscribe } from "../domain/Events.js"
import { waitAtMost } from "../lib/effects.js"
import { systemErrorOf } from "../lib/errors.js"
import { describeExit } from "../log/wording.js"
import { describeBug } from "./bug.js"
import type { Incident, SentryReporter } from "./sentry.js"

const FLUSH_MS = 2000

/** Runner output stays out of these: it may hold the data of a workflow. */
const incidentOf = (event: Event): Incident | undefined => {
  const { runnerType } = event
  if (event._tag === "Fatal") return { level: "fatal", message: event.message, runnerType }
  if (event._tag === "Bug") return { level: "fatal", message: describeBug(event.error), runnerType }
  if (event._tag === "CrashLoop") {
    return { level: "error", message: `Runner is in a crash loop (${describeExit(event.run.exit)})`, runnerType }
  }
  if (event._tag === "RunEnded" && event.run.ending === "unresponsive") {
    return { level: "error", message: "Unresponsive runner process was terminated", runnerType }
  }
  return undefined
}

/** Sends incidents to Sentry, if it is set up, and flushes them when the scope closes. A failure is only a warning. */
export const reportIncidents = (settings: Settings): Effect.Effect<void, never, Events | Scope.Scope> =>
  Effect.gen(function* () {
    const { sentryDsn, release, environment, serverName } = settings
    if (sentryDsn === undefined) return
    const warn = (cause: string): Effect.Effect<void> =>
      Effect.logWarning(`Can't report to Sentry (${cause}). Check SENTRY_DSN and the network.`)
    const runtime = yield* Effect.runtime()
    const run = Runtime.runFork(runtime)
    const options = {
      dsn: Redacted.value(sentryDsn),
      release,
      environment,
      serverName,
      onFailure: (cause: string) => run(warn(cause)),
    }

    const reporter = yield* Effect.cached(
      Effect.tryPromise({ try: async () => (await import("./sentry.js")).openSentry(options), catch: systemErrorOf }),
    )
    const withReporter = (use: (reporter: SentryReporter) => unknown): Effect.Effect<unknown> =>
      Effect.flatMap(reporter, (open) => Effect.tryPromise({ try: async () => use(open), catch: systemErrorOf })).pipe(
        Effect.catchAll(({ code }) => warn(code)),
      )

    let hasReported = false
    const flush = withReporter((sentry) => sentry.flush(FLUSH_MS))
    yield* Effect.addFinalizer(() => (hasReported ? waitAtMost(flush, FLUSH_MS) : Effect.void))
    // The SDK is a file beside this one, and only queues what it is given: neither waits for the network.
    yield* subscribe((event) => {
      const incident = incidentOf(event)
      if (incident === undefined) return Effect.void
      hasReported = true
      return withReporter(({ capture }) => capture(incident))
    })
  })
