import { randomUUID } from "node:crypto"
import * as Effect from "effect/Effect"
import * as Layer from "effect/Layer"
import * as Redacted from "effect/Redacted"
import { print, terminalWidth } from "../cli/print.js"
import { Config } from "../config/Config.js"
import { Findings, hasError } from "../config/findings.js"
import { environmentOf, type Host } from "../config/host.js"
import { resolveRunners } from "../config/runners/resolveRunners.js"
import type { Runner } from "../config/runners/runner.js"
import { describeRunner, describeSource } from "../config/runners/summary.js"
import { readSettings } from "../config/variables/readSettings.js"
import { VARIABLES } from "../config/variables/variables.js"
import { clientLayer } from "../lib/http.js"
import { Log } from "../log/Log.js"
import { RunnerProcess } from "../runner/RunnerProcess.js"
import { findingLines, render, verdictLine } from "./layout.js"
import { startTrialBroker } from "./trialBroker.js"
import type { Tried, tryType } from "./tryType.js"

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
    const { settings, findings: earlier } = readSettings(host)
    const findings = new Findings(earlier)
    const { runners, hasFile } = resolveRunners(types, settings, host, findings, "trial")
    const all = [...findings.all]
    yield* say([describeSource(settings, hasFile), ...findingLines(all, terminalWidth())])
    for (const runner of hasError(all) ? [] : runners) {
      yield* say(["", ...describeRunner(runner)])
      const tried = yield* Effect.provideService(tryOne(runner), Config, { settings, runners })
      all.push(...tried.findings)
      yield* say([...tried.facts, ...findingLines(tried.findings, terminalWidth())])
    }
    yield* say(["", verdictLine(all)])
    return hasError(all) ? 1 : 0
  })

/** `--trial` and `--prepare`: does something with each runner, against a broker of its own. */
export const withEachRunner = (
  use: typeof tryType,
  types: ReadonlyArray<string>,
  realHost: Host,
): Effect.Effect<0 | 1> =>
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
