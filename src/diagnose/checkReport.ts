import * as Redacted from "effect/Redacted"
import type { Finding } from "../config/findings.js"
import type { Assignment } from "../config/runners/assignment.js"
import { STOCK_ARGS } from "../config/runners/builtins.js"
import { COMPILE_CACHE } from "../config/runners/choosePreload.js"
import { BASE } from "../config/runners/environment.js"
import type { Runner } from "../config/runners/runner.js"
import { timeZoneOf } from "../config/runners/summary.js"
import { GRANT_TOKEN, RUNNER_PORT, RUNNER_VARIABLES } from "../config/variables/stockVariables.js"
import { brokerAddress, type Settings, VARIABLES } from "../config/variables/variables.js"
import { withoutArguments } from "../lib/redact.js"
import { NAME, VERSION } from "../lib/version.js"
import { describeBootCache } from "./bootCacheState.js"
import { findingLines, render, table, verdictLine } from "./layout.js"

export interface Report {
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

const runnerSection = (runner: Runner, settings: Settings): Array<string> => {
  const variables = [...runner.env]
    .sort(([a], [b]) => (a < b ? -1 : 1))
    .map(([name, assignment]) => [name, assignment.origin, shownValue(name, assignment, settings)])
  const bootCache = describeBootCache(runner)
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
export const renderReport = ({ settings, hasFile, runners, findings, brokers }: Report, width: number): string => {
  const sections = [
    [`${NAME} ${VERSION}, Node ${process.versions.node}, ${process.platform} ${process.arch}`],
    ...runners.map((runner) => runnerSection(runner, settings)),
    table([["Config file", `${settings.configPath}${hasFile ? "" : " (absent)"}`], ...brokers], ""),
    findingLines(findings, width),
    ["No runner was started. --trial starts each one, and has it load the modules that it allows."],
    [verdictLine(findings)],
  ]
  return render(sections, Redacted.value(settings.authToken))
}
