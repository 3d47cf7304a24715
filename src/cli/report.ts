import * as Redacted from "effect/Redacted"
import { type Finding, messagesOf } from "../config/findings.js"
import { STOCK_ARGS } from "../config/runners/builtins.js"
import { type Assignment, BASE, GRANT_TOKEN } from "../config/runners/environment.js"
import type { Runner } from "../config/runners/runner.js"
import { RUNNER_VARIABLES } from "../config/runners/stockVariables.js"
import { brokerAddress, type Settings, VARIABLES } from "../config/variables/variables.js"
import { escapeLine } from "../lib/escape.js"
import { withoutArguments, withoutSecret } from "../lib/redact.js"
import { NAME, VERSION } from "../lib/version.js"

export type Verdict = "ok" | "FAILED" | "skipped"

export interface Report {
  readonly settings: Settings
  readonly runners: ReadonlyArray<Runner>
  readonly findings: ReadonlyArray<Finding>
  readonly broker: Verdict
  readonly token: Verdict
}

const LABEL_WIDTH = 6
const HIDDEN = "(hidden)"
const SHOWN = [...BASE, ...RUNNER_VARIABLES.filter(({ secret }) => !secret).map(({ name }) => name)]

/** Any argument could be a secret. Shown are the stock ones, scripts, and the names of long flags. */
const shownArgument = (argument: string): string => {
  if (STOCK_ARGS.includes(argument) || /^[\w@./-]+\.([cm]?js|py)$/.test(argument)) return argument
  const [, flag, rest] = /^(--[a-z][a-z-]*)(=|$)/.exec(argument) ?? []
  return flag === undefined ? HIDDEN : rest ? `${flag}=${HIDDEN}` : flag
}

const shownValue = (name: string, { value }: Assignment, settings: Settings): string => {
  if (name === GRANT_TOKEN) return "(new for each launch)"
  if (name === VARIABLES.brokerUri.name) return brokerAddress(settings)
  if (!SHOWN.includes(name) || value === Redacted.value(settings.authToken)) return HIDDEN
  return value || "(empty)"
}

/** Pads every column but the last. */
const table = (rows: ReadonlyArray<ReadonlyArray<string>>, indent: string): Array<string> => {
  const widths = rows[0]?.map((_, column) => rows.reduce((most, row) => Math.max(most, row[column]?.length ?? 0), 0))
  return rows.map((row) =>
    (indent + row.map((cell, column) => cell.padEnd(widths?.[column] ?? 0)).join("  ")).trimEnd(),
  )
}

const runnerSection = (runner: Runner, settings: Settings): Array<string> => {
  const variables = [...runner.env]
    .sort(([a], [b]) => (a < b ? -1 : 1))
    .map(([name, assignment]) => [name, assignment.origin, shownValue(name, assignment, settings)])
  const facts = [
    ["command", withoutArguments(runner.command) || "(none)"],
    ["args", runner.args.map(shownArgument).join(" ") || "(none)"],
    ["workdir", runner.workdir],
    ["port", String(runner.port || "(none)")],
  ]
  return [
    `Runner type ${runner.type} (${runner.source})`,
    ...table(facts, "  "),
    "",
    ...table([["VARIABLE", "FROM", "VALUE"], ...variables], "  "),
  ]
}

/** A message under its label, broken between words. */
const finding = (label: string, message: string, width: number): Array<string> => {
  const lines = [label.padEnd(LABEL_WIDTH)]
  for (const word of message.split(" ")) {
    const line = lines.pop() ?? ""
    if (line.length > LABEL_WIDTH && line.length + word.length >= width)
      lines.push(line, `${"".padEnd(LABEL_WIDTH)} ${word}`)
    else lines.push(`${line} ${word}`)
  }
  return lines
}

const counted = (count: number, noun: string): string => `${count} ${noun}${count === 1 ? "" : "s"}`

/** Safe to paste into a bug report. What matters most comes last, where a terminal leaves it in view. */
export const renderReport = ({ settings, runners, findings, broker, token }: Report, width: number): string => {
  const [warnings, errors] = [messagesOf(findings, "warn"), messagesOf(findings, "error")]
  const absent = runners.some(({ source }) => source === "built-in")
  const sections = [
    [`${NAME} ${VERSION}, Node ${process.versions.node}, ${process.platform} ${process.arch}`],
    ...runners.map((runner) => runnerSection(runner, settings)),
    table(
      [
        ["Config file", `${settings.configPath}${absent ? " (absent)" : ""}`],
        ["Task broker", `${broker}${broker === "skipped" ? "" : `, ${brokerAddress(settings)}`}`],
        ["Auth token", token],
      ],
      "",
    ),
    [
      ...warnings.flatMap((message) => finding("WARN", message, width)),
      ...errors.flatMap((message) => finding("ERROR", message, width)),
    ],
    [
      `${errors.length > 0 ? "FAILED" : "OK"}: ${counted(errors.length, "error")}, ${counted(warnings.length, "warning")}`,
    ],
  ]
  return sections
    .filter((lines) => lines.length > 0)
    .map((lines) => lines.map((line) => escapeLine(withoutSecret(line, Redacted.value(settings.authToken)))).join("\n"))
    .join("\n\n")
}
