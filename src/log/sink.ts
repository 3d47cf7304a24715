import type { Writable } from "node:stream"
import type { LogLevel } from "../config/variables.js"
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

/** A reader keeps up while it takes 4 MB a second, give or take a pause of a second. */
const KEEPING_UP_BYTES_PER_MS = 4000
const PATIENCE_MS = 1000
/** Under `block` there is nobody to hold back for the launcher's own lines and a dead runner's last ones. */
const MAX_BLOCKED_SIZE = 8 * 1024 * 1024
const LINE_OVERHEAD = 32

interface SinkOptions {
  readonly format: LineFormat
  readonly strategy: "buffer" | "block"
  readonly bufferLines: number
  readonly onDropped: (count: number, runnerType: string | undefined) => void
  /** The reader has taken a write that had to wait. */
  readonly onProgress: (caughtUp: boolean) => void
}

const sizeOf = ({ lines }: Batch): number => lines.reduce((sum, line) => sum + line.length + LINE_OVERHEAD, 0)

/**
 * Writes to a stream without ever blocking or growing. At most one write is under way; what comes meanwhile is
 * queued, and the sink is then full, so that runners wait. Under `buffer` they wait only for a reader that keeps up.
 * Once it is behind, the sink takes everything and keeps the newest lines, until the reader has caught up.
 */
export class Sink {
  readonly #stream: Writable
  readonly #options: SinkOptions
  readonly #queue: Array<Batch> = []
  readonly #waiters = new Set<() => void>()
  #lines = 0
  #size = 0
  #pending: { readonly since: number; readonly length: number; readonly patience: NodeJS.Timeout } | undefined
  /** Time spent waiting for the reader, less what its reading and the calm spells have earned back. */
  #lagMs = 0
  #calmSince = 0
  #behind = false

  constructor(stream: Writable, options: SinkOptions) {
    // A closed pipe or a full disk costs log lines, never the launcher.
    this.#stream = stream.on("error", () => {})
    this.#options = options
  }

  get isFull(): boolean {
    return this.#queue.length > 0 && !this.#behind
  }

  get isIdle(): boolean {
    return this.#pending === undefined
  }

  /** Calls back once, when the sink is no longer full. The result cancels that. */
  onRoom(callback: () => void): () => void {
    this.#waiters.add(callback)
    return () => this.#waiters.delete(callback)
  }

  push(batch: Batch): void {
    if (this.#pending === undefined) this.#write(batch)
    else {
      this.#queue.push(batch)
      this.#count(batch, 1)
      this.#trim()
    }
  }

  #count(batch: Batch, sign: 1 | -1): void {
    this.#lines += sign * batch.lines.length
    if (this.#options.strategy === "block") this.#size += sign * sizeOf(batch)
  }

  #trim(): void {
    for (let oldest = this.#queue[0]; oldest !== undefined; oldest = this.#queue[0]) {
      const all = oldest.lines.length
      const excess = this.#behind ? this.#lines - this.#options.bufferLines : this.#size > MAX_BLOCKED_SIZE ? all : 0
      if (excess <= 0) return
      if (excess < all) this.#queue[0] = { ...oldest, lines: oldest.lines.slice(excess) }
      else this.#queue.shift()
      const dropped = { ...oldest, lines: oldest.lines.slice(0, excess) }
      this.#count(dropped, -1)
      this.#options.onDropped(dropped.lines.length, oldest.runnerType)
    }
  }

  #write(batch: Batch): void {
    const text = this.#options.format(batch)
    this.#stream.write(text, this.#written)
    if (this.#stream.writableLength === 0) return
    const since = performance.now()
    this.#lagMs = Math.max(0, this.#lagMs - (since - this.#calmSince))
    const patience = setTimeout(this.#giveUpOnReader, PATIENCE_MS - this.#lagMs).unref()
    this.#pending = { since, length: text.length, patience }
  }

  readonly #written = (): void => {
    if (this.#pending === undefined || this.#stream.writableLength > 0) return
    const { since, length, patience } = this.#pending
    clearTimeout(patience)
    this.#pending = undefined
    this.#calmSince = performance.now()
    this.#lagMs = Math.min(PATIENCE_MS, this.#lagMs + this.#calmSince - since - length / KEEPING_UP_BYTES_PER_MS)

    while (this.#pending === undefined) {
      const next = this.#queue.shift()
      if (next === undefined) break
      this.#count(next, -1)
      this.#write(next)
    }
    const caughtUp = this.#queue.length === 0
    if (caughtUp) {
      this.#behind = false
      this.#wake()
    }
    this.#options.onProgress(caughtUp)
  }

  readonly #giveUpOnReader = (): void => {
    if (this.#options.strategy === "block") return
    this.#behind = true
    this.#trim()
    this.#wake()
  }

  #wake(): void {
    const waiters = [...this.#waiters]
    this.#waiters.clear()
    for (const waiter of waiters) waiter()
  }
}
