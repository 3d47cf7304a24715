// The pieces that many of the launcher's own lines share.
import type { LogLevel } from "../config/variables.js"
import type { LastWords, RunExit } from "../domain/Run.js"

/** One line of the log. A line with a topic is about a trouble that may last, and the log holds back its repeats. */
export type Line = readonly [level: LogLevel, text: string, topic?: string]

const MAX_QUOTED_LENGTH = 300

export const inSeconds = (ms: number): string => `${Number((ms / 1000).toFixed(1))} s`

export const quote = (line: string): string => line.trim().slice(0, MAX_QUOTED_LENGTH)

export const describeLastWords = ({ stream, lines }: LastWords): string =>
  lines.length > 0 ? `Its last ${stream} lines: ${lines.map(quote).join(" | ")}` : "It wrote nothing."

/** How a run ended, or why no process started. */
export const describeExit = (exit: RunExit): string => {
  if ("problem" in exit) return exit.problem
  return exit.signal === null ? `exit code ${exit.code}` : `signal ${exit.signal}`
}
