import * as Context from "effect/Context"
import * as Layer from "effect/Layer"
import { LOG_LEVELS, type LogLevel, type Settings } from "../config/variables.js"
import { type Batch, textFormat } from "./format.js"
import { harmless } from "./harmless.js"

/** Takes one of a runner's streams, as harmless lines. */
export interface Channel {
  readonly write: (lines: ReadonlyArray<string>) => void
}

/** Errors go to stderr, the rest to stdout. */
export class Log extends Context.Tag("Log")<
  Log,
  {
    readonly write: (level: LogLevel, message: string, runnerType?: string) => void
    /** Undefined when that level is not logged. */
    readonly channel: (level: LogLevel, runnerType: string) => Channel | undefined
  }
>() {
  static readonly layer = (settings: Settings): Layer.Layer<Log> =>
    Layer.sync(Log, () => {
      const isLogged = (level: LogLevel): boolean => LOG_LEVELS.indexOf(level) >= LOG_LEVELS.indexOf(settings.logLevel)
      const push = (batch: Omit<Batch, "time">): void => {
        const stream = batch.level === "error" ? process.stderr : process.stdout
        const format = textFormat(stream.isTTY && !process.env.NO_COLOR)
        if (batch.lines.length > 0) stream.write(format({ ...batch, time: Date.now() }))
      }
      return {
        write: (level, message, runnerType) => {
          if (isLogged(level)) push({ level, source: "launcher", runnerType, lines: [harmless(message)] })
        },
        channel: (level, runnerType) =>
          isLogged(level) ? { write: (lines) => push({ level, source: "runner", runnerType, lines }) } : undefined,
      }
    })
}
