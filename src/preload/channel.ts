// The launcher's end of the channel to a runner's preload. Task code may have got at the other end, so what comes is
// untrusted text. At the first line that is too many, or makes no sense, the channel is closed for good.

import type { Duplex } from "node:stream"
import * as Schema from "@effect/schema/Schema"
import * as Deferred from "effect/Deferred"
import * as Effect from "effect/Effect"
import * as Exit from "effect/Exit"
import * as Option from "effect/Option"
import * as Queue from "effect/Queue"
import { parseJson } from "../lib/errors.js"
import { withoutSecret } from "../lib/safeText.js"
import {
  type Loss,
  MAX_ERROR_LENGTH,
  MAX_NAME_LENGTH,
  OFFER_VALID_MS,
  type Order,
  REPORTED_OUTCOMES,
  type Report,
  STALENESSES,
  STRAY_KINDS,
} from "./reports.js"

/** A task gives three lines, and a busy runner ends a few hundred tasks a second. */
const LINES_PER_SECOND = 3000
const BURST_LINES = 6000
/** The longest report is shorter, even if JSON has escaped every character. */
const MAX_LINE_LENGTH = 4096
const MAX_TASKS = 1000
/** A runner's end closes the channel too, and is seen within this time. */
const DYING_MS = 500
const BEAT = JSON.stringify({ _tag: "Beat" })

const upTo = (length: number): Schema.Schema<string> =>
  Schema.filter<typeof Schema.String>((text) => text.length <= length)(Schema.String)
const Name = upTo(MAX_NAME_LENGTH)
const Names = Schema.Struct({
  workflowId: Schema.optional(Name),
  workflowName: Schema.optional(Name),
  nodeName: Schema.optional(Name),
  executionId: Schema.optional(Name),
})
const asReport: (value: unknown) => Option.Option<Exclude<Report, { _tag: "Beat" }>> = Schema.decodeUnknownOption(
  Schema.Union(
    Schema.Struct({ _tag: Schema.Literal("Registered", "Unfit", "Failed") }),
    Schema.Struct({ _tag: Schema.Literal("Accepted"), taskId: Name }),
    Schema.Struct({ _tag: Schema.Literal("Named"), taskId: Name, names: Names }),
    Schema.Struct({ _tag: Schema.Literal("Ended"), taskId: Name, outcome: Schema.Literal(...REPORTED_OUTCOMES) }),
    Schema.Struct({
      _tag: Schema.Literal("Stray"),
      kind: Schema.Literal(...STRAY_KINDS),
      text: upTo(MAX_ERROR_LENGTH),
      names: Schema.optional(Names),
    }),
    Schema.Struct({ _tag: Schema.Literal("StaleCache"), staleness: Schema.Literal(...STALENESSES) }),
    Schema.Struct({ _tag: Schema.Literal("Closed"), code: Schema.Number }),
  ),
)

/** What the launcher makes of the channel: the preload's reports, and its silences. */
export type News =
  | Exclude<Report, { _tag: "Beat" | "Registered" | "Unfit" | "Failed" }>
  | { readonly _tag: "Registered" | "Blocked" | "Resumed" }
  | { readonly _tag: "Lost"; readonly loss: Loss }

export interface PreloadChannel {
  /** None, once there can be no more. */
  readonly next: Effect.Effect<Option.Option<News>>
  readonly retire: Effect.Effect<void>
}

export interface OpenChannel extends PreloadChannel {
  readonly isTrusted: () => boolean
  /** Waits for a sign of life, and gives whether the channel is still open. */
  readonly ping: Effect.Effect<boolean>
  /** Reads what is left, once the runner has exited. */
  readonly finish: Effect.Effect<void>
}

/** Gives whether one more line is within the rate. */
const makeRateLimit = (): (() => boolean) => {
  let allowance = BURST_LINES
  let countedAt = performance.now()
  return () => {
    const now = performance.now()
    allowance = Math.min(BURST_LINES, allowance + ((now - countedAt) * LINES_PER_SECOND) / 1000) - 1
    countedAt = now
    return allowance >= 0
  }
}

export const openChannel = (stream: Duplex, secrets: ReadonlyArray<string>): Effect.Effect<OpenChannel> =>
  Effect.gen(function* () {
    const news = yield* Queue.unbounded<Option.Option<News>>()
    const closed = yield* Deferred.make<void>()
    const isWithinRate = makeRateLimit()
    const tasks = new Set<string>()
    const pings = new Set<(isOpen: boolean) => void>()
    let isTrusted = true
    let unfinished = ""
    let heardAt = 0
    let isBlocked = false
    /** Runs from the runner's registration, when its beats begin. */
    let silence: NodeJS.Timeout | undefined
    let dying: NodeJS.Timeout | undefined

    const tell = (item: News): unknown => Queue.unsafeOffer(news, Option.some(item))
    const order = (word: Order): unknown => stream.writable && stream.write(`${word}\n`)
    const lose = (loss: Loss): void => {
      if (!isTrusted) return
      isTrusted = false
      tell({ _tag: "Lost", loss })
      stream.destroy()
    }
    // A launcher that was held up itself runs its timers before it reads, so the silence counts only after that.
    const noteSilence = (): unknown =>
      setImmediate(() => {
        if (!stream.readable || performance.now() - heardAt < OFFER_VALID_MS / 2) return
        isBlocked = true
        tell({ _tag: "Blocked" })
      })

    const take = (report: Exclude<Report, { _tag: "Beat" }>): unknown => {
      switch (report._tag) {
        case "Unfit":
          return lose("unfit")
        case "Failed":
          return lose("failed")
        case "Registered":
          if (silence) return lose("nonsense")
          silence = setTimeout(noteSilence, OFFER_VALID_MS)
          return tell({ _tag: "Registered" })
        case "Accepted":
          return tasks.add(report.taskId).size > MAX_TASKS ? lose("flood") : tell(report)
        case "Ended":
          return tasks.delete(report.taskId) && tell(report)
        default:
          return tell(report)
      }
    }
    const takeLine = (line: string): unknown => {
      if (!isWithinRate()) return lose("flood")
      if (line === BEAT) return undefined
      const report = asReport(parseJson(secrets.reduce(withoutSecret, line)))
      return Option.isSome(report) ? take(report.value) : lose("nonsense")
    }

    stream.setEncoding("utf8").on("data", (text: string) => {
      heardAt = performance.now()
      if (isBlocked) tell({ _tag: "Resumed" })
      isBlocked = false
      silence?.refresh()
      const lines = (unfinished + text).split("\n")
      unfinished = lines.pop() ?? ""
      for (const line of lines) if (isTrusted) takeLine(line)
      if (unfinished.length > MAX_LINE_LENGTH) lose("nonsense")
      for (const answer of pings) answer(true)
    })
    stream.on("error", () => {})
    stream.once("close", () => {
      unfinished = ""
      clearTimeout(silence)
      for (const answer of pings) answer(false)
      dying = setTimeout(lose, DYING_MS, "closed")
      Deferred.unsafeDone(closed, Exit.void)
    })

    return {
      next: Queue.take(news),
      retire: Effect.sync(() => order("retire")),
      isTrusted: () => isTrusted,
      ping: Effect.async((resume) => {
        if (stream.destroyed) return resume(Effect.succeed(false))
        const answer = (isOpen: boolean): void => {
          pings.delete(answer)
          resume(Effect.succeed(isOpen))
        }
        pings.add(answer)
        order("ping")
        return Effect.sync(() => pings.delete(answer))
      }),
      finish: Effect.gen(function* () {
        const deadline = setTimeout(() => stream.destroy(), DYING_MS)
        yield* Deferred.await(closed)
        for (const timer of [deadline, dying]) clearTimeout(timer)
        yield* Queue.offer(news, Option.none())
      }),
    }
  })
