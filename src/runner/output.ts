import type { Readable } from "node:stream"
import type { Channel } from "../output/Log.js"
import { lineSplitter } from "./lines.js"

/** How long a dead runner's pipes may stay open, which they do when a process that left its group holds them. */
const LINGER_MS = 500
const LAST_LINES = 12
/** Frames are left out of the last lines, or they would crowd out the error above them. */
const STACK_FRAME = /^\s+at /
const LINES_SEARCHED = 100

/**
 * Logs one of a runner's streams, or discards it when its level is not logged. While the log is full the stream is
 * not read, which makes the runner wait.
 *
 * Call the result when the runner has exited. It gives the last lines, once the rest is logged and the pipe is closed.
 */
export const forward = (
  stream: Readable,
  channel: Channel | undefined,
  secrets: ReadonlyArray<string>,
): (() => Promise<ReadonlyArray<string>>) => {
  let last: ReadonlyArray<string> = []
  let exited = false
  let stopWaiting = (): void => {}

  if (channel === undefined) stream.resume()
  else {
    const splitter = lineSplitter(secrets)
    const log = (lines: ReadonlyArray<string>): void => {
      const telling = lines.slice(-LINES_SEARCHED).filter((line) => !STACK_FRAME.test(line))
      last = [...last, ...telling].slice(-LAST_LINES)
      channel.write(lines)
    }
    stream.on("data", (chunk: Buffer) => {
      log(splitter.push(chunk))
      if (exited || !channel.isFull()) return
      stream.pause()
      stopWaiting()
      stopWaiting = channel.onRoom(() => stream.resume())
    })
    stream.once("close", () => log(splitter.end()))
  }
  // A pipe that fails just ends: the exit status tells what became of the runner.
  const closed = new Promise((resolve) => stream.on("error", () => {}).once("close", resolve))

  return async () => {
    // What is left is no more than a pipe holds, and the cycle must not wait for the log's reader.
    exited = true
    stopWaiting()
    stream.resume()
    const deadline = setTimeout(() => stream.destroy(), LINGER_MS)
    await closed
    clearTimeout(deadline)
    return last
  }
}
