import * as Clock from "effect/Clock"
import * as Effect from "effect/Effect"
import { type Events, emitFor } from "../../domain/Events.js"
import { seenAgeMs, suspectOf } from "../../domain/type/backlog.js"
import { decide } from "../../domain/type/decide.js"
import { BRISK_MS } from "../../domain/type/offerPace.js"
import { usableRunners } from "../../domain/type/TypeState.js"
import type { TypeStore } from "./TypeStore.js"

/** Emits a backlog each time that an acceptance shows it, with what keeps its tasks from a runner. */
export const reportBacklog = (store: TypeStore): Effect.Effect<never, never, Events> =>
  Effect.gen(function* () {
    const before = yield* store.get
    yield* store.until(
      ({ waiting }) => waiting?.backlogSince !== undefined && waiting.seenAt !== before.waiting?.seenAt,
    )
    // By then a launch that the acceptance has set off has either begun, or met its obstacle.
    yield* Effect.sleep(BRISK_MS)
    const state = yield* store.get
    const { waiting } = state
    if (waiting?.backlogSince === undefined) return
    const suspect = suspectOf(state, waiting)?.process
    const lastWords = suspect ? yield* suspect.lastWords : undefined
    const now = yield* Clock.currentTimeMillis
    yield* emitFor(store.runner, {
      _tag: "Backlog",
      ageMs: seenAgeMs(waiting),
      waitedMs: waiting.seenAt - waiting.since,
      crashes: waiting.crashes,
      usable: usableRunners(state),
      decision: decide(state, now),
      lastWords,
    })
  }).pipe(Effect.forever)
