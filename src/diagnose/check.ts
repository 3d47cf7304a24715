import * as Effect from "effect/Effect"
import { print, terminalWidth } from "../cli/print.js"
import { Findings, hasError } from "../config/findings.js"
import type { Host } from "../config/host.js"
import { BUILT_IN_TYPES, builtIn, whyNoBuiltIn } from "../config/runners/builtins.js"
import { resolveRunners } from "../config/runners/resolveRunners.js"
import type { Runner } from "../config/runners/runner.js"
import { nearEntry } from "../config/suggest.js"
import { readSettings } from "../config/variables/readSettings.js"
import { renderReport } from "./checkReport.js"
import { startProblem } from "./script.js"
import { tryBrokers } from "./tryBrokers.js"

/**
 * With no type given, the check covers the file's. The image's arguments are both stock types, whatever the file has.
 */
const warnOfStockTypes = (runners: ReadonlyArray<Runner>, host: Host, findings: Findings): void => {
  for (const type of BUILT_IN_TYPES.filter((stock) => !runners.some((runner) => runner.type === stock))) {
    const outcome = builtIn(type, host)
      ? "its built-in runner would serve, with its default allow-lists"
      : `the launcher would not start: ${whyNoBuiltIn(type, host).cause}`
    findings.warn(
      `The config file has no entry for ${type}. With the image's arguments, "javascript python", ${outcome}. Add an entry, or name your types on the command line.${nearEntry(
        type,
        runners.map((runner) => runner.type),
      )}`,
    )
  }
}

/** `--check`: starts nothing, prints what would happen, and gives 0 if all of it would work. */
export const check = (types: ReadonlyArray<string>, host: Host): Effect.Effect<0 | 1> =>
  Effect.gen(function* () {
    const reading = readSettings(host)
    const findings = new Findings(reading.findings)
    const { runners, hasFile } = resolveRunners(types, reading.settings, host, findings, "check")
    for (const runner of runners.filter(({ command }) => command !== "")) {
      const problem = startProblem(runner, host.env.PATH)
      if (problem !== undefined) findings.error(`Runner type ${runner.type} can't start: ${problem}.`)
    }
    if (hasFile && types.length === 0 && runners.length > 0) warnOfStockTypes(runners, host, findings)
    const brokers = yield* tryBrokers(reading, findings)
    yield* print(
      renderReport({ settings: reading.settings, hasFile, runners, findings: findings.all, brokers }, terminalWidth()),
      "stdout",
    )
    return hasError(findings.all) ? 1 : 0
  })
