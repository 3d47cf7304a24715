import type { Readable } from "node:stream"
import type { Channel } from "../output/Log.js"
import { lineSplitter } from "./lines.js"

/** How long a dead runner's pipes may stay open, which they do when a process that left its group holds them. */
const LINGER_MS = 500

export interface Forwarding {
  /** Call when the runner has exited. Settles once what it wrote has been logged and the pipe is closed. */
  readonly finish: () => Promise<void>
}

/** Logs one of a runner's streams, or discards it when its level is not logged. */
export const forward = (stream: Readable, channel: Channel | undefined, secrets: ReadonlyArray<string>): Forwarding => {
  // A pipe that fails just ends: the exit status tells what became of the runner.
  const closed = new Promise<void>((resolve) => stream.on("error", () => {}).once("close", resolve))
  if (channel === undefined) stream.resume()
  else {
    const splitter = lineSplitter(secrets)
    stream.on("data", (chunk: Buffer) => channel.write(splitter.push(chunk)))
    stream.once("close", () => channel.write(splitter.end()))
  }
  return {
    finish: () => {
      const deadline = setTimeout(() => stream.destroy(), LINGER_MS)
      return closed.finally(() => clearTimeout(deadline))
    },
  }
}
