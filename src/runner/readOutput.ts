import type { Readable } from "node:stream"
import * as Deferred from "effect/Deferred"
import * as Effect from "effect/Effect"
import * as Exit from "effect/Exit"
import { isTaskText } from "../domain/runner/outputPatterns.js"
import type { Channel } from "../log/Log.js"
import { lineSplitter } from "./lineSplitter.js"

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
export interface Output {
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
  channel: Channel | undefined,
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
