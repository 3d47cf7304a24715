import { fstatSync } from "node:fs"
import * as Context from "effect/Context"
import * as Effect from "effect/Effect"
import * as FiberRef from "effect/FiberRef"
import * as HashMap from "effect/HashMap"
import * as HashSet from "effect/HashSet"
import * as Layer from "effect/Layer"
import * as Logger from "effect/Logger"
import * as Level from "effect/LogLevel"
import * as Option from "effect/Option"
import * as Schedule from "effect/Schedule"
import { LOG_LEVELS, type LogLevel, type Settings, VARIABLES } from "../config/variables.js"
import { escapeLine } from "../lib/safeText.js"
import { type Batch, type LineFormat, Sink, type Tags } from "./sink.js"

const FLUSH_TIMEOUT_MS = { buffer: 1000, block: 5000 }
const FLUSH_POLL_MS = 10
const NOTICE_INTERVAL_MS = 5000

/** Takes one of a runner's streams, as escaped lines. */
export interface LogChannel {
  readonly write: (lines: ReadonlyArray<string>) => void
  /** Whether the writer should wait for `onRoom`. */
  readonly isFull: () => boolean
  readonly onRoom: Sink["onRoom"]
}

/** Errors go to stderr, the rest to stdout. No call waits for the reader. */
export class Log extends Context.Tag("Log")<
  Log,
  {
    readonly write: (level: LogLevel, message: string, tags: Tags) => void
    /** The channel for a runner's lines at that level. Undefined when that level is not logged. */
    readonly channel: (level: LogLevel, tags: Tags) => LogChannel | undefined
    /** Lines dropped so far, by runner type. */
    readonly dropped: ReadonlyMap<string | undefined, number>
  }
>() {
  /** When it closes, the reader gets a moment to take what is left. */
  static readonly layer = (settings: Settings): Layer.Layer<Log> =>
    Layer.scoped(
      Log,
      Effect.acquireRelease(
        Effect.sync(() => makeLog(settings)),
        ({ isIdle }) =>
          Effect.repeat(Effect.sync(isIdle), {
            schedule: Schedule.spaced(FLUSH_POLL_MS),
            times: FLUSH_TIMEOUT_MS[settings.logBackpressure] / FLUSH_POLL_MS,
            until: (idle) => idle,
          }),
      ),
    )
}

const COLOURS: Readonly<Record<LogLevel, number>> = { debug: 36, info: 34, warn: 33, error: 31 }

const shortName = (type: string): string => (type === "javascript" ? "js" : type === "python" ? "py" : escapeLine(type))

const localTime = (time: number): string => {
  const date = new Date(time)
  const pad = (value: number): string => String(value).padStart(2, "0")
  const day = [date.getFullYear(), date.getMonth() + 1, date.getDate()].map(pad).join("/")
  return `${day} ${[date.getHours(), date.getMinutes(), date.getSeconds()].map(pad).join(":")}`
}

/** `2026/01/31 13:37:46 INFO  [launcher:js] text`, with `[10.0.0.2:5679]` before the text where brokers are listed. */
const textFormat =
  (colour: boolean): LineFormat =>
  ({ time, level, source, runnerType, broker, lines }) => {
    const label = level.toUpperCase().padEnd(5)
    const origin = runnerType === undefined ? source : `${source}:${shortName(runnerType)}`
    const head = `${localTime(time)} ${colour ? `\x1b[${COLOURS[level]}m${label}\x1b[0m` : label} [${origin}] ${broker === undefined ? "" : `[${broker}] `}`
    return `${head}${lines.join(`\n${head}`)}\n`
  }

/** One object a line. `runnerType` is null on a line about the launcher as a whole. */
const jsonFormat: LineFormat = ({ time, level, source, runnerType = null, broker, tasks, lines }) => {
  const fields = { timestamp: new Date(time), level, source, runnerType, broker, ...(tasks?.length && { tasks }) }
  const head = JSON.stringify(fields, (_, value) => (typeof value === "string" ? escapeLine(value) : value)).slice(
    0,
    -1,
  )
  return lines.map((line) => `${head},"message":${JSON.stringify(line)}}\n`).join("")
}

/**
 * Node writes to a terminal synchronously, so one that is not read would freeze the launcher. That is switched off
 * only on a descriptor that Node has reopened for itself: on a shared one it would surprise the shell.
 */
const unblocked = (stream: NodeJS.WriteStream & { fd: number }): NodeJS.WriteStream => {
  const { _handle: handle } = stream as { _handle?: { fd: number; setBlocking?: (blocking: boolean) => void } }
  if (stream.isTTY && handle?.fd !== stream.fd) handle?.setBlocking?.(false)
  return stream
}

/** After `2>&1`, two writers could interleave halves of lines. */
const streamsAreOne = (): boolean => {
  const out = fstatSync(1, { bigint: true })
  const err = fstatSync(2, { bigint: true })
  return out.ino !== 0n && out.ino === err.ino && out.dev === err.dev
}

const makeLog = (settings: Settings): Log["Type"] & { readonly isIdle: () => boolean } => {
  const dropped = new Map<string | undefined, number>()
  let unreported = 0
  let reportedAt = Number.NEGATIVE_INFINITY

  const sinkFor = (stream: NodeJS.WriteStream & { fd: number }): Sink =>
    new Sink(unblocked(stream), {
      format: settings.logFormat === "json" ? jsonFormat : textFormat(stream.isTTY && !process.env.NO_COLOR),
      strategy: settings.logBackpressure,
      bufferLines: settings.logBufferLines,
      onDropped: (count, runnerType) => {
        unreported += count
        dropped.set(runnerType, (dropped.get(runnerType) ?? 0) + count)
      },
      onProgress: (caughtUp) => {
        if (unreported === 0 || out.isFull || (!caughtUp && performance.now() - reportedAt < NOTICE_INTERVAL_MS)) return
        const remedy =
          settings.logBackpressure === "block"
            ? "Read the log faster."
            : `To have runners wait for it, set ${VARIABLES.logBackpressure.name}=block.`
        const notice = `The log's reader fell behind: dropped ${unreported} lines. ${remedy}`
        unreported = 0
        reportedAt = performance.now()
        // Whatever the log level: a gap must never be silent.
        push("warn", "launcher", {}, [notice])
      },
    })
  const out = sinkFor(process.stdout)
  const err = streamsAreOne() ? out : sinkFor(process.stderr)

  const sinkOf = (level: LogLevel): Sink => (level === "error" ? err : out)
  const isLogged = (level: LogLevel): boolean => LOG_LEVELS.indexOf(level) >= LOG_LEVELS.indexOf(settings.logLevel)
  const push = (
    level: LogLevel,
    source: Batch["source"],
    { runnerType, broker, tasks }: Tags,
    lines: Batch["lines"],
  ): void => {
    if (lines.length > 0) sinkOf(level).push({ time: Date.now(), level, source, runnerType, broker, tasks, lines })
  }

  return {
    write: (level, message, tags) => {
      if (isLogged(level)) push(level, "launcher", tags, [escapeLine(message)])
    },
    channel: (level, tags) =>
      isLogged(level)
        ? {
            write: (lines) => push(level, "runner", tags, lines),
            isFull: () => sinkOf(level).isFull,
            onRoom: (callback) => sinkOf(level).onRoom(callback),
          }
        : undefined,
    dropped,
    isIdle: () => out.isIdle && err.isIdle,
  }
}

const TAGS = "tags"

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
  { runnerType, broker, tasks }: Tags,
): Effect.Effect<A, E, R> => Effect.annotateLogs(work, TAGS, { runnerType, broker, tasks })

const loggerFor = (log: Log["Type"]): Logger.Logger<unknown, void> =>
  Logger.make(({ logLevel, message, annotations }) => {
    const level = LOG_LEVELS.findLast((name) => LEVELS[name].ordinal <= logLevel.ordinal) ?? "debug"
    const tags = Option.getOrElse(HashMap.get(annotations, TAGS), () => ({})) as Tags
    log.write(level, [message].flat().join(" "), tags)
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
