// Reads a runner's stdout or stderr into the log.

import type { Readable } from "node:stream"
import { StringDecoder } from "node:string_decoder"
import * as Deferred from "effect/Deferred"
import * as Effect from "effect/Effect"
import * as Exit from "effect/Exit"
import { escapeLines } from "../lib/safeText.js"
import type { LogChannel } from "../log/Log.js"
import { isTaskText } from "../outside/outputPatterns.js"

export const MAX_LINE_BYTES = 16 * 1024
const HIDDEN = "[hidden]"

interface LineSplitter {
  /** The lines that this chunk completes. */
  readonly push: (chunk: Buffer) => Array<string>
  /** What is left when the stream ends. */
  readonly end: () => Array<string>
}

/** The longest start of `text` that fits the limit and ends between characters. */
const firstPiece = (text: string): string => {
  const bytes = Buffer.from(text.slice(0, MAX_LINE_BYTES + 1))
  let end = Math.min(bytes.length, MAX_LINE_BYTES)
  while (((bytes[end] ?? 0) & 0xc0) === 0x80) end--
  return bytes.toString("utf8", 0, end)
}

/**
 * Turns a runner's output into lines that are safe to log: none blank, none with a control character or one of
 * `secrets`, and none over 16 KiB. A longer line goes on in the next one. Where chunks end makes no difference.
 */
export const lineSplitter = (secrets: ReadonlyArray<string>): LineSplitter => {
  const decoder = new StringDecoder("utf8")
  const hidden = secrets.filter((secret) => secret !== "").map(escapeLines)
  // An unfinished line is cut only once a secret that straddles the cut would have arrived whole.
  const longestUnfinished = MAX_LINE_BYTES + Math.max(0, ...hidden.map((secret) => secret.length))
  let unfinished = ""
  let carriageReturn = ""

  const split = (decoded: string): Array<string> => {
    const raw = carriageReturn + decoded
    carriageReturn = raw.endsWith("\r") ? "\r" : ""
    let text = unfinished + escapeLines(raw.slice(0, raw.length - carriageReturn.length).replaceAll("\r\n", "\n"))
    for (const secret of hidden) text = text.replaceAll(secret, HIDDEN)

    const lines: Array<string> = []
    const keep = (line: string): void => {
      if (line.trim() !== "") lines.push(line)
    }
    const cutWhileOver = (line: string, limit: number): string => {
      let rest = line
      while (rest.length > limit) {
        const piece = firstPiece(rest)
        keep(piece)
        rest = rest.slice(piece.length)
      }
      return rest
    }
    const complete = text.split("\n")
    const last = complete.pop() ?? ""
    // No UTF-16 unit takes more than three bytes, so a line under a third of the limit needs no measuring.
    for (const line of complete) keep(line.length > MAX_LINE_BYTES / 3 ? cutWhileOver(line, 0) : line)
    unfinished = cutWhileOver(last, longestUnfinished)
    return lines
  }

  return { push: (chunk) => split(decoder.write(chunk)), end: () => split(`${decoder.end()}\n`) }
}

/** How long a dead runner's pipes may stay open, which they do when a process that left its group holds them. */
const LINGER_MS = 500
const LAST_LINES = 12
/** Frames are left out of the last lines, or they would crowd out the error above them. */
const STACK_FRAME = /^\s+at |^ *\d+: 0x[\da-f]+ |^\(Use `node --trace-/
/** The runner has lived through this, so neither it nor what came before explains its end. */
const SURVIVED = /^\(node:\d+\) (?:UnhandledPromiseRejection|PromiseRejectionHandled)Warning/
/** Node's other warnings end no runner, and some come at every start. */
const WARNING = /^\(node:\d+\) (?:\[\w+\] )?\w*Warning: /
const LINES_SEARCHED = 100

const mayExplainEnd = (line: string): boolean => !STACK_FRAME.test(line) && !WARNING.test(line) && !isTaskText(line)

/** One of a runner's two streams, as it is being read. */
interface Output {
  readonly lastLines: () => ReadonlyArray<string>
  /** Whether the stream is not being read now, because the log is full. */
  readonly isHeld: () => boolean
  /** How long that has been so, in all. */
  readonly heldMs: () => number
  /** Logs the rest of the stream and closes the pipe, once the runner has exited. */
  readonly finish: Effect.Effect<void>
}

/**
 * Reads a stream as lines, and logs them unless `channel` is undefined. While the log is full the stream is not read,
 * which makes the runner wait.
 */
export const readOutput = (
  stream: Readable,
  channel: LogChannel | undefined,
  secrets: ReadonlyArray<string>,
  onLines: (lines: ReadonlyArray<string>) => void,
): Effect.Effect<Output> =>
  Effect.map(Deferred.make<void>(), (closed) => {
    const splitter = lineSplitter(secrets)
    let last: ReadonlyArray<string> = []
    let hasExited = false
    let hold: { readonly since: number; readonly stopWaiting: () => void } | undefined
    let earlierHoldsMs = 0

    const heldMs = (): number => earlierHoldsMs + (hold ? performance.now() - hold.since : 0)
    const release = (): void => {
      earlierHoldsMs = heldMs()
      hold?.stopWaiting()
      hold = undefined
      stream.resume()
    }
    const take = (lines: ReadonlyArray<string>): void => {
      const recent = [...last, ...lines.slice(-LINES_SEARCHED)]
      const sinceSurvived = recent.slice(recent.findLastIndex((line) => SURVIVED.test(line)) + 1)
      last = sinceSurvived.filter(mayExplainEnd).slice(-LAST_LINES)
      channel?.write(lines)
      onLines(lines)
    }

    stream.on("data", (chunk: Buffer) => {
      take(splitter.push(chunk))
      if (hasExited || !channel?.isFull()) return
      stream.pause()
      hold ??= { since: performance.now(), stopWaiting: channel.onRoom(release) }
    })
    // A pipe that fails just ends: the exit status tells what became of the runner.
    stream.on("error", () => {})
    stream.once("close", () => {
      take(splitter.end())
      Deferred.unsafeDone(closed, Exit.void)
    })

    const finish = Effect.suspend(() => {
      // What is left is no more than a pipe holds, and the cycle must not wait for the log's reader.
      hasExited = true
      release()
      const deadline = setTimeout(() => stream.destroy(), LINGER_MS)
      return Effect.map(Deferred.await(closed), () => clearTimeout(deadline))
    })
    return { lastLines: () => last, isHeld: () => hold !== undefined, heldMs, finish }
  })
