// `--check`, and its report.

import * as Effect from "effect/Effect"
import * as Redacted from "effect/Redacted"
import { adviceFor } from "../advice/advice.js"
import { print } from "../cli/print.js"
import { BUILT_IN_TYPES, builtIn, STOCK_ARGS, whyNoBuiltIn } from "../config/builtins.js"
import { timeZoneOf } from "../config/Config.js"
import { BASE } from "../config/environment.js"
import { type Finding, Findings, hasError } from "../config/findings.js"
import type { Host } from "../config/host.js"
import type { Assignment, Runner } from "../config/Runner.js"
import { readSettings } from "../config/readSettings.js"
import { resolveRunners } from "../config/resolveRunners.js"
import { GRANT_TOKEN, RUNNER_PORT, RUNNER_VARIABLES } from "../config/stockVariables.js"
import { entryRemedy } from "../config/suggest.js"
import { brokerAddress, type Settings, VARIABLES } from "../config/variables.js"
import { withoutArguments } from "../lib/safeText.js"
import { NAME, VERSION } from "../lib/version.js"
import { COMPILE_CACHE } from "../preload/choose.js"
import { findingLines, render, summaryLine, table } from "./layout.js"
import { describeBootCache } from "./prepare.js"
import { startProblem } from "./startProblem.js"
import { tryBrokers } from "./tryBrokers.js"

interface CheckReport {
  readonly settings: Settings
  readonly hasFile: boolean
  readonly runners: ReadonlyArray<Runner>
  readonly findings: ReadonlyArray<Finding>
  /** What came of trying the brokers, as rows. */
  readonly brokers: ReadonlyArray<ReadonlyArray<string>>
}

const HIDDEN = "(hidden)"
const FREE_PORT = "(a free port for each launch)"
const SHOWN = [...BASE, COMPILE_CACHE, ...RUNNER_VARIABLES.filter(({ secret }) => !secret).map(({ name }) => name)]

/** Any argument could be a secret. Shown are the stock ones, scripts, and the names of long flags. */
const shownArgument = (argument: string): string => {
  if (STOCK_ARGS.includes(argument) || /^[\w@./-]+\.([cm]?js|py)$/.test(argument)) return argument
  const [, flag, rest] = /^(--[a-z][a-z-]*)(=|$)/.exec(argument) ?? []
  return flag === undefined ? HIDDEN : rest ? `${flag}=${HIDDEN}` : flag
}

const shownValue = (name: string, { value }: Assignment, settings: Settings): string => {
  if (name === GRANT_TOKEN) return "(new for each launch)"
  const hasList = settings.brokers.length > 0
  if (name === VARIABLES.brokerUri.name) return hasList ? "(its broker's address)" : brokerAddress(settings.brokerUri)
  if (name === RUNNER_PORT && hasList) return FREE_PORT
  if (!SHOWN.includes(name) || value === Redacted.value(settings.authToken)) return HIDDEN
  return value || "(empty)"
}

const describePreload = ({ preload }: Runner): string => {
  if (preload === undefined) return "none, since the command is not Node with n8n's own JavaScript runner"
  return preload._tag === "File" ? `applies: ${preload.path}` : `none, since ${preload.reason}`
}

const runnerSection = (runner: Runner, settings: Settings, host: Host): Array<string> => {
  const variables = [...runner.env]
    .sort(([a], [b]) => (a < b ? -1 : 1))
    .map(([name, assignment]) => [name, assignment.origin, shownValue(name, assignment, settings)])
  const bootCache = describeBootCache(runner, host)
  const zone = timeZoneOf(runner)
  const facts = [
    ["command", withoutArguments(runner.command) || "(none)"],
    ["args", runner.args.map(shownArgument).join(" ") || "(none)"],
    ["workdir", runner.workdir],
    ...(zone ? [["time zone", zone]] : []),
    ["preload", describePreload(runner)],
    ...(bootCache ? [["boot cache", bootCache]] : []),
    ["max runners", String(runner.limit.max)],
    ["port", settings.brokers.length > 0 ? FREE_PORT : String(runner.port || "(none)")],
  ]
  return [
    `Runner type ${runner.type} (${runner.source})`,
    ...table(facts, "  "),
    "",
    ...table([["VARIABLE", "FROM", "VALUE"], ...variables], "  "),
  ]
}

/** Safe to paste into a bug report. What matters most comes last, where a terminal leaves it in view. */
const renderReport = ({ settings, hasFile, runners, findings, brokers }: CheckReport, host: Host): string => {
  const sections = [
    [`${NAME} ${VERSION}, Node ${process.versions.node}, ${process.platform} ${process.arch}`],
    ...runners.map((runner) => runnerSection(runner, settings, host)),
    table([["Config file", `${settings.configPath}${hasFile ? "" : " (absent)"}`], ...brokers], ""),
    findingLines(findings),
    ["No runner was started. --trial starts each one, and has it load the modules that it allows."],
    [summaryLine(findings)],
  ]
  return render(sections, Redacted.value(settings.authToken))
}

/**
 * With no type given, the check covers the file's. The image's arguments are both stock types, whatever the file has.
 */
const warnOfStockTypes = (runners: ReadonlyArray<Runner>, host: Host, findings: Findings): void => {
  const types = runners.map(({ type }) => type)
  for (const type of BUILT_IN_TYPES.filter((stock) => !types.includes(stock))) {
    const outcome = builtIn(type, host)
      ? "its built-in runner would serve, with its default allow-lists"
      : `the launcher would not start: ${whyNoBuiltIn(type, host).cause}`
    findings.warn(
      `The config file has no entry for ${type}. With the image's arguments, "javascript python", ${outcome}. ${entryRemedy(type, types)}`,
    )
  }
}

/** `--check`: starts nothing, prints what would happen, and gives 0 if all of it would work. */
export const check = (types: ReadonlyArray<string>, host: Host): Effect.Effect<0 | 1> =>
  Effect.gen(function* () {
    const reading = readSettings(host)
    const findings = new Findings(reading.findings)
    const resolved = resolveRunners(types, reading.settings, host, findings)
    const { runners, hasFile } = resolved
    adviceFor("check", reading.settings, host)(resolved, findings)
    for (const runner of runners.filter(({ command }) => command !== "")) {
      const problem = startProblem(runner, host.env.PATH)
      if (problem !== undefined) findings.error(`Runner type ${runner.type} can't start: ${problem}.`)
    }
    if (hasFile && types.length === 0 && runners.length > 0) warnOfStockTypes(runners, host, findings)
    const brokers = yield* tryBrokers(reading, findings)
    yield* print(
      renderReport({ settings: reading.settings, hasFile, runners, findings: findings.all, brokers }, host),
      "stdout",
    )
    return hasError(findings.all) ? 1 : 0
  })
