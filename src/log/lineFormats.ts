import type { LogLevel } from "../config/variables.js"
import { escapeLine } from "../lib/safeText.js"
import type { TaskNames } from "../preload/reports.js"

/** What a line is about, if it is not the launcher as a whole. */
export interface Tags {
  readonly runnerType?: string | undefined
  readonly broker?: string | undefined
  /** The tasks that the line names. */
  readonly tasks?: ReadonlyArray<TaskNames> | undefined
}

/** Lines that share everything but their text. The text is escaped already. */
export interface Batch extends Tags {
  readonly time: number
  readonly level: LogLevel
  readonly source: "launcher" | "runner"
  readonly lines: ReadonlyArray<string>
}

export type LineFormat = (batch: Batch) => string

const COLOURS: Readonly<Record<LogLevel, number>> = { debug: 36, info: 34, warn: 33, error: 31 }

const shortName = (type: string): string => (type === "javascript" ? "js" : type === "python" ? "py" : escapeLine(type))

const localTime = (time: number): string => {
  const date = new Date(time)
  const pad = (value: number): string => String(value).padStart(2, "0")
  const day = [date.getFullYear(), date.getMonth() + 1, date.getDate()].map(pad).join("/")
  return `${day} ${[date.getHours(), date.getMinutes(), date.getSeconds()].map(pad).join(":")}`
}

/** `2026/01/31 13:37:46 INFO  [launcher:js] text`, with `[10.0.0.2:5679]` before the text where brokers are listed. */
export const textFormat =
  (colour: boolean): LineFormat =>
  ({ time, level, source, runnerType, broker, lines }) => {
    const label = level.toUpperCase().padEnd(5)
    const origin = runnerType === undefined ? source : `${source}:${shortName(runnerType)}`
    const head = `${localTime(time)} ${colour ? `\x1b[${COLOURS[level]}m${label}\x1b[0m` : label} [${origin}] ${broker === undefined ? "" : `[${broker}] `}`
    return `${head}${lines.join(`\n${head}`)}\n`
  }

/** One object a line. `runnerType` is null on a line about the launcher as a whole. */
export const jsonFormat: LineFormat = ({ time, level, source, runnerType = null, broker, tasks, lines }) => {
  const fields = { timestamp: new Date(time), level, source, runnerType, broker, ...(tasks?.length && { tasks }) }
  const head = JSON.stringify(fields, (_, value) => (typeof value === "string" ? escapeLine(value) : value)).slice(
    0,
    -1,
  )
  return lines.map((line) => `${head},"message":${JSON.stringify(line)}}\n`).join("")
}
