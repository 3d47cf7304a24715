import * as Effect from "effect/Effect"
import * as Schedule from "effect/Schedule"
import { makeBrokerClient } from "../../broker/BrokerClient.js"
import { Findings } from "../../config/findings.js"
import type { Host } from "../../config/host.js"
import { BUILT_IN_TYPES, builtIn, whyNoBuiltIn } from "../../config/runners/builtins.js"
import { resolveRunners } from "../../config/runners/resolve.js"
import type { Runner } from "../../config/runners/runner.js"
import { type Reading, readSettings } from "../../config/variables/read.js"
import { VARIABLES } from "../../config/variables/variables.js"
import { type BrokerFault, explain } from "../../domain/faults.js"
import { clientLayer } from "../../lib/http.js"
import { print, terminalWidth } from "../print.js"
import { type Report, renderReport, type Verdict } from "./report.js"
import { startProblem } from "./script.js"

/** A live launcher that retries a wrong token can use up the broker's rate, and a 429 would hide the cause. */
const WHILE_RATE_LIMITED = {
  schedule: Schedule.spaced(1000),
  times: 3,
  while: ({ kind }: BrokerFault): boolean => kind === "rate-limited",
}

/** With no type given, the check covers the file's. The image's arguments are both stock types, whatever the file has. */
const warnOfStockTypes = (runners: ReadonlyArray<Runner>, host: Host, findings: Findings): void => {
  for (const type of BUILT_IN_TYPES.filter((stock) => !runners.some((runner) => runner.type === stock))) {
    const outcome = builtIn(type, host)
      ? "its built-in runner would serve, with its default allow-lists"
      : `the launcher would not start: ${whyNoBuiltIn(type)}`
    findings.warn(
      `The config file has no entry for ${type}. With the image's arguments, "javascript python", ${outcome}. Add an entry, or name your types on the command line.`,
    )
  }
}

/** Tries the broker and the token once each. A token is never sent to an address that the operator did not mean. */
const tryBroker = (
  { settings, unusable, broker: target }: Reading,
  findings: Findings,
): Effect.Effect<Pick<Report, "broker" | "token">> =>
  Effect.gen(function* () {
    if (unusable.has(VARIABLES.brokerUri.name)) return { broker: "skipped", token: "skipped" }
    const client = yield* Effect.provide(makeBrokerClient(settings), clientLayer)
    const verdictOf = (attempt: Effect.Effect<unknown, BrokerFault>): Effect.Effect<Verdict> =>
      Effect.match(Effect.retry(attempt, WHILE_RATE_LIMITED), {
        onSuccess: () => "ok",
        onFailure: (fault) => {
          findings.error(explain(fault, target))
          return "FAILED"
        },
      })
    const broker = yield* verdictOf(client.checkReady)
    const canAsk = broker === "ok" && !unusable.has(VARIABLES.authToken.name)
    return { broker, token: canAsk ? yield* verdictOf(client.requestGrant) : "skipped" }
  })

/** `--check`: starts nothing, prints what would happen, and gives 0 if all of it would work. */
export const check = (types: ReadonlyArray<string>, host: Host): Effect.Effect<0 | 1> =>
  Effect.gen(function* () {
    const reading = readSettings(host)
    const findings = new Findings(reading.findings)
    const { runners, hasFile } = resolveRunners(types, reading.settings, host, findings)
    for (const runner of runners.filter(({ command }) => command !== "")) {
      const problem = startProblem(runner, host.env.PATH)
      if (problem !== undefined) findings.error(`Runner type ${runner.type} can't start: ${problem}.`)
    }
    if (hasFile && types.length === 0 && runners.length > 0) warnOfStockTypes(runners, host, findings)
    const tried = yield* tryBroker(reading, findings)
    yield* print(
      renderReport({ settings: reading.settings, hasFile, runners, findings: findings.all, ...tried }, terminalWidth()),
      "stdout",
    )
    return findings.all.some(({ level }) => level === "error") ? 1 : 0
  })
