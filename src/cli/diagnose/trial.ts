import { randomUUID } from "node:crypto"
import { dirname, join } from "node:path"
import * as Effect from "effect/Effect"
import * as Either from "effect/Either"
import * as Layer from "effect/Layer"
import * as Redacted from "effect/Redacted"
import { Config } from "../../config/Config.js"
import { type Finding, Findings } from "../../config/findings.js"
import { environmentOf, type Host } from "../../config/host.js"
import { describeAllowLists, describeSource } from "../../config/runners/describe.js"
import { resolveRunners } from "../../config/runners/resolve.js"
import type { Runner } from "../../config/runners/runner.js"
import { readSettings } from "../../config/variables/read.js"
import { VARIABLES } from "../../config/variables/variables.js"
import { remedyFor } from "../../domain/causes.js"
import { clientLayer } from "../../lib/http.js"
import { Log } from "../../log/Log.js"
import { describeLastWords } from "../../observe/runs.js"
import { RunnerProcess } from "../../runner/RunnerProcess.js"
import { print, terminalWidth } from "../print.js"
import { findingLines, render, table, verdictLine } from "./layout.js"
import { type ModuleReport, tryModules } from "./modules.js"
import { scriptOf, startProblem } from "./script.js"
import { startTrialBroker, type TrialBroker } from "./trialBroker.js"
import { type Trial, tryRunner } from "./tryRunner.js"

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

/** The version of the package that holds the runner's script. */
const versionOf = (runner: Runner, host: Host): string | undefined => {
  for (let path = host.realPath(scriptOf(runner) ?? "/") ?? "/"; path !== "/"; path = dirname(path)) {
    const manifest = Either.flatMap(host.read(join(dirname(path), "package.json")), (bytes) =>
      Either.try({ try: () => JSON.parse(String(bytes)), catch: String }),
    )
    const { name, version } = Either.getOrUndefined(manifest) ?? {}
    if (typeof name === "string" && typeof version === "string") return `${name} ${version}`
  }
  return undefined
}

const findingsOf = ({ problem, lastWords, sightings }: Trial, modules: ModuleReport): ReadonlyArray<Finding> => {
  const error = (message: string): Finding => ({ level: "error", message })
  const remedies = sightings.flatMap(({ cause, line }): ReadonlyArray<Finding> => {
    if (cause === "missing-module" && problem === undefined && modules.problems.length > 0) return []
    const level = cause === "missing-module" && line.includes("Allowlisted") ? "error" : "warn"
    return [{ level, message: cause === "brittle" ? remedyFor(cause) : `${remedyFor(cause)} It wrote: ${line}` }]
  })
  const untried = `The command is not an interpreter with its script, so these modules were not loaded: ${modules.untried.join(", ")}.`
  return [
    ...(problem === undefined ? [] : [error(lastWords ? `${problem} ${describeLastWords(lastWords)}` : problem)]),
    ...remedies,
    ...modules.problems.map(error),
    ...(modules.untried.length > 0 ? [{ level: "warn", message: untried } as const] : []),
  ]
}

const tryType = (
  runner: Runner,
  broker: TrialBroker,
  host: Host,
): Effect.Effect<
  { readonly facts: ReadonlyArray<string>; readonly findings: ReadonlyArray<Finding> },
  never,
  RunnerProcess
> =>
  Effect.gen(function* () {
    const problem = startProblem(runner, host.env.PATH)
    if (problem !== undefined)
      return { facts: [], findings: [{ level: "error", message: `It can't start: ${problem}.` }] }
    const result = yield* tryRunner(runner, broker)
    const modules = yield* tryModules(runner, host)
    const { bootMs, residentBytes } = result
    const facts = [
      ["version", [versionOf(runner, host), modules.interpreter].filter(Boolean).join(", on ")],
      ["boot time", bootMs === undefined ? "" : `${(bootMs / 1000).toFixed(1)} s to its first offer`],
      ["memory", residentBytes === undefined ? "" : `${Math.round(residentBytes / 2 ** 20)} MiB`],
      ["loads", modules.loaded.join(", ")],
    ]
    return {
      facts: table(
        facts.filter(([, value]) => value !== ""),
        "  ",
      ),
      findings: findingsOf(result, modules),
    }
  })

/** `--trial`: starts each runner against a broker of its own, and gives 0 if all of them would serve. */
export const trial = (types: ReadonlyArray<string>, realHost: Host): Effect.Effect<0 | 1> =>
  Effect.gen(function* () {
    const broker = yield* startTrialBroker
    const host = withOwnBroker(realHost, broker.uri)
    const { settings, findings: earlier } = readSettings(host)
    const findings = new Findings(earlier)
    const { runners, hasFile } = resolveRunners(types, settings, host, findings)
    const secret = Redacted.value(readSettings(realHost).settings.authToken)
    const say = (lines: ReadonlyArray<string>): Effect.Effect<void> => print(render([lines], secret), "stdout")

    const all = [...findings.all]
    yield* say([describeSource(settings, hasFile), ...findingLines(all, terminalWidth())])
    const services = RunnerProcess.layer.pipe(
      Layer.provide(Layer.mergeAll(Layer.succeed(Config, { settings, runners }), noLog, clientLayer)),
    )
    for (const runner of all.some(({ level }) => level === "error") ? [] : runners) {
      yield* say(["", describeAllowLists(runner)])
      const tried = yield* Effect.provide(tryType(runner, broker, host), services)
      all.push(...tried.findings)
      yield* say([...tried.facts, ...findingLines(tried.findings, terminalWidth())])
    }
    yield* say(["", verdictLine(all)])
    return all.some(({ level }) => level === "error") ? 1 : 0
  }).pipe(
    Effect.scoped,
    Effect.catchAll((code) =>
      Effect.as(
        print(
          `The trial needs a port on 127.0.0.1, and got none (${code}). Bring the loopback interface up.`,
          "stderr",
        ),
        1 as const,
      ),
    ),
  )
