// Turns what a runner's preload says into the same facts that the view from outside gives, and into events.

import * as Clock from "effect/Clock"
import * as Effect from "effect/Effect"
import * as Option from "effect/Option"
import type { LivingRunner } from "../cycle/stores.js"
import { type Events, emitFor } from "../domain/Events.js"
import type { News } from "./channel.js"
import { OFFER_VALID_MS } from "./reports.js"

const LONG_BLOCK_MS = 10_000

const takeNews = (living: LivingRunner, news: News, now: number): Effect.Effect<unknown, never, Events> => {
  const { runner, handle, account, get, dispatch, startedAt } = living
  switch (news._tag) {
    case "Registered":
      return Effect.zipRight(
        dispatch({ _tag: "ConnectionSought", seen: "connected" }),
        dispatch({ _tag: "Up", startMs: now - startedAt }),
      )
    case "Blocked":
    case "Resumed":
      return dispatch({ _tag: "ViewChanged", view: news._tag === "Blocked" ? "blocked" : "preload" })
    case "Accepted":
      account.accept(news.taskId, now)
      return Effect.flatMap(get, ({ firstTasks }) =>
        firstTasks === "taken" ? Effect.void : dispatch({ _tag: "TookTask" }),
      )
    case "Named":
      return Effect.sync(() => account.name(news.taskId, news.names))
    case "Ended": {
      const task = account.end(news.taskId, now)
      if (task === undefined) return Effect.void
      const { names, acceptedAt } = task
      return emitFor(runner, { _tag: "TaskEnded", outcome: news.outcome, durationMs: now - acceptedAt, names })
    }
    case "Stray": {
      const { kind, text, names } = news
      if (kind === "fatal") account.blame(names)
      return emitFor(runner, { _tag: "StrayError", kind, text, names })
    }
    case "StaleCache":
      return emitFor(runner, news)
    case "Closed":
      return Effect.sync(() => account.close(news.code, now))
    case "Lost":
      account.clear()
      return Effect.zipRight(
        dispatch({ _tag: "ViewChanged", view: "outside" }),
        emitFor(runner, { _tag: "PreloadLost", pid: handle.pid, loss: news.loss }),
      )
  }
}

/** Ends when the runner has, and all that its preload said is recorded. */
export const followPreload = (living: LivingRunner): Effect.Effect<void, never, Events> =>
  Effect.gen(function* () {
    const { preload } = living.handle
    while (preload) {
      const news = yield* preload.next
      if (Option.isNone(news)) return
      const now = yield* Clock.currentTimeMillis
      yield* takeNews(living, news.value, now)
    }
  })

/** Emits one event for each block that lasts. */
export const reportLongBlocks = ({
  runner,
  handle,
  account,
  until,
}: LivingRunner): Effect.Effect<never, never, Events> =>
  Effect.gen(function* () {
    yield* until(({ view }) => view === "blocked")
    const resumed = until(({ view }) => view !== "blocked")
    const end = yield* Effect.timeoutOption(resumed, LONG_BLOCK_MS - OFFER_VALID_MS)
    // A runner that waits for the log's reader is blocked by the launcher.
    const isHeldUp = yield* handle.isHeldUp
    if (Option.isNone(end) && !isHeldUp)
      yield* emitFor(runner, { _tag: "LongBlock", pid: handle.pid, ms: LONG_BLOCK_MS, tasks: account.tasks })
    yield* resumed
  }).pipe(Effect.forever)
