// A bundle of its own, which a launcher that serves never loads. Only plain values cross from the main one.

import { randomUUID } from "node:crypto"
import * as Effect from "effect/Effect"
import * as Layer from "effect/Layer"
import * as Redacted from "effect/Redacted"
import { adviceFor } from "../advice/advice.js"
import { print, withBugReport } from "../cli/commands.js"
import { Config, describeRunner, describeSource } from "../config/Config.js"
import { hasError } from "../config/findings.js"
import { environmentOf, type Host, realHost } from "../config/host.js"
import type { Runner } from "../config/Runner.js"
import { readSettings } from "../config/readSettings.js"
import { resolveRunners } from "../config/resolveRunners.js"
import { VARIABLES } from "../config/variables.js"
import { STOP_SIGNALS } from "../domain/Shutdown.js"
import { withMonotonicClock } from "../lib/effects.js"
import { clientLayer } from "../lib/network.js"
import { Log } from "../log/Log.js"
import { RunnerProcess } from "../runner/RunnerProcess.js"
import { check } from "./check.js"
import { findingLines, render, summaryLine, type Tried } from "./layout.js"
import { prepareType } from "./prepare.js"
import { startTrialBroker } from "./trialBroker.js"
import { tryType } from "./tryType.js"

/** A runner's output is quoted where it explains something, and not logged. */
const noLog = Layer.succeed(Log, { write: () => {}, channel: () => undefined, dropped: new Map() })

/** The machine as it is, but with a broker and a token of the trial's own. An image's build step is PID 1. */
const withOwnBroker = (host: Host, uri: string): Host => {
  const own = [
    [VARIABLES.brokerUri.name, uri],
    [VARIABLES.brokers.name, undefined],
    [VARIABLES.authToken.name, randomUUID()],
  ]
  const changes = own.flatMap(([name, value]) => [
    [name, value],
    [`${name}_FILE`, undefined],
  ])
  return { ...host, isPid1: false, env: environmentOf({ ...host.env, ...Object.fromEntries(changes) }) }
}

/** Tries each type, says what came of it, and gives 0 if all of them would serve. */
export const tryTypes = (
  types: ReadonlyArray<string>,
  host: Host,
  tryOne: (runner: Runner) => Effect.Effect<Tried, never, Config>,
  say: (lines: ReadonlyArray<string>) => Effect.Effect<void>,
): Effect.Effect<0 | 1> =>
  Effect.gen(function* () {
    const { settings, hasFile, runners, findings } = resolveRunners(types, readSettings(host), host, adviceFor("trial"))
    const all = [...findings.all]
    yield* say([describeSource(settings, hasFile), ...findingLines(all)])
    for (const runner of hasError(all) ? [] : runners) {
      yield* say(["", ...describeRunner(runner)])
      const tried = yield* Effect.provideService(tryOne(runner), Config, { settings, runners })
      all.push(...tried.findings)
      yield* say([...tried.facts, ...findingLines(tried.findings)])
    }
    yield* say(["", summaryLine(all)])
    return hasError(all) ? 1 : 0
  })

/** `--trial` and `--prepare`: does something with each runner, against a broker of its own. */
const withEachRunner = (use: typeof tryType, types: ReadonlyArray<string>, realHost: Host): Effect.Effect<0 | 1> =>
  Effect.gen(function* () {
    const broker = yield* startTrialBroker
    const host = withOwnBroker(realHost, broker.uri)
    const secret = Redacted.value(readSettings(realHost).settings.authToken)
    const services = Layer.provide(RunnerProcess.layer, Layer.merge(noLog, clientLayer))
    return yield* tryTypes(
      types,
      host,
      (runner) => Effect.provide(use(runner, broker, host), services),
      (lines) => print(render([lines], secret), "stdout"),
    )
  }).pipe(
    Effect.scoped,
    Effect.catchAll(({ code }) =>
      Effect.as(
        print(`This needs a port on 127.0.0.1, and got none (${code}). Bring the loopback interface up.`, "stderr"),
        1 as const,
      ),
    ),
  )

const signalled = Effect.async<1>((resume) => {
  for (const signal of STOP_SIGNALS) process.on(signal, () => resume(Effect.succeed(1)))
})

const BY_MODE = {
  Check: check,
  Trial: (types, host) => withEachRunner(tryType, types, host),
  Prepare: (types, host) => withEachRunner(prepareType, types, host),
} satisfies Record<string, typeof check>

/** Gives the exit code. A signal interrupts the work, which ends whatever it has started. */
export const diagnose = (mode: keyof typeof BY_MODE, types: ReadonlyArray<string>): Promise<number> =>
  Effect.runPromise(
    Effect.raceFirst(signalled, BY_MODE[mode](types, realHost())).pipe(withBugReport, withMonotonicClock),
  )
