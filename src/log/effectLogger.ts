import * as Effect from "effect/Effect"
import * as FiberRef from "effect/FiberRef"
import * as HashMap from "effect/HashMap"
import * as HashSet from "effect/HashSet"
import * as Logger from "effect/Logger"
import * as Level from "effect/LogLevel"
import * as Option from "effect/Option"
import { LOG_LEVELS, type LogLevel } from "../config/variables/variables.js"
import { Log } from "./Log.js"
import type { Topic } from "./lineFormats.js"

const TOPIC = "topic"

const LEVELS: Readonly<Record<LogLevel, Level.LogLevel>> = {
  debug: Level.Debug,
  info: Level.Info,
  warn: Level.Warning,
  error: Level.Error,
}

export const logAt = (level: LogLevel, message: string): Effect.Effect<void> =>
  Effect.logWithLevel(LEVELS[level], message)

/** Marks what the work logs as being about that runner type, broker and tasks. */
export const about = <A, E, R>(
  work: Effect.Effect<A, E, R>,
  { runnerType, broker, tasks }: Topic,
): Effect.Effect<A, E, R> => Effect.annotateLogs(work, TOPIC, { runnerType, broker, tasks })

const loggerFor = (log: Log["Type"]): Logger.Logger<unknown, void> =>
  Logger.make(({ logLevel, message, annotations }) => {
    const level = LOG_LEVELS.findLast((name) => LEVELS[name].ordinal <= logLevel.ordinal) ?? "debug"
    const topic = Option.getOrElse(HashMap.get(annotations, TOPIC), () => ({})) as Topic
    log.write(level, [message].flat().join(" "), topic)
  })

/** Sends the work's `Effect.log` to the Log, which decides what is shown. A runner's own lines go there directly. */
export const withLogger = <A, E, R>(work: Effect.Effect<A, E, R>): Effect.Effect<A, E, R | Log> =>
  Effect.flatMap(Log, (log) =>
    work.pipe(
      Effect.locally(FiberRef.currentLoggers, HashSet.make(loggerFor(log))),
      Logger.withMinimumLogLevel(Level.Debug),
      // A fiber's failure is read by whoever joins it, which may be later. Effect would log it meanwhile.
      Effect.withUnhandledErrorLogLevel(Option.none()),
    ),
  )
