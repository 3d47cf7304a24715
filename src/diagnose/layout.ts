import { type Finding, messagesOf } from "../config/findings.js"
import { escapeLine, withoutSecret } from "../lib/safeText.js"

const LABEL_WIDTH = 6

/** Pads every column but the last. */
export const table = (rows: ReadonlyArray<ReadonlyArray<string>>, indent: string): Array<string> => {
  const widths = rows[0]?.map((_, column) => rows.reduce((most, row) => Math.max(most, row[column]?.length ?? 0), 0))
  return rows.map((row) =>
    (indent + row.map((cell, column) => cell.padEnd(widths?.[column] ?? 0)).join("  ")).trimEnd(),
  )
}

/** A message under its label, broken between words. */
const finding = (label: string, message: string): Array<string> => {
  // Output that is redirected has no width, so that each message stays one line to search for.
  const width = process.stdout.columns || Number.POSITIVE_INFINITY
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

/** Errors come last, where a terminal leaves them in view. */
export const findingLines = (findings: ReadonlyArray<Finding>): ReadonlyArray<string> => [
  ...messagesOf(findings, "warn").flatMap((message) => finding("WARN", message)),
  ...messagesOf(findings, "error").flatMap((message) => finding("ERROR", message)),
]

export const summaryLine = (findings: ReadonlyArray<Finding>): string => {
  const warnings = messagesOf(findings, "warn").length
  const errors = messagesOf(findings, "error").length
  return `${errors > 0 ? "FAILED" : "OK"}: ${counted(errors, "error")}, ${counted(warnings, "warning")}`
}

/** Sections of lines as text that is safe to print. */
export const render = (sections: ReadonlyArray<ReadonlyArray<string>>, secret: string): string =>
  sections
    .filter((lines) => lines.length > 0)
    .map((lines) => lines.map((line) => escapeLine(withoutSecret(line, secret))).join("\n"))
    .join("\n\n")

/** One runner type's part of the report. */
export interface Tried {
  readonly facts: ReadonlyArray<string>
  readonly findings: ReadonlyArray<Finding>
}
