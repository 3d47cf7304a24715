// The launcher's offers, which are how it sees that tasks wait, and its report of those that go on waiting.

import * as Clock from "effect/Clock"
import * as Effect from "effect/Effect"
import type { Registration } from "../broker/Handshake.js"
import { hasBacklog, seenAgeMs, suspectOf } from "../domain/backlog.js"
import { decide } from "../domain/decide.js"
import { type Events, emitFor } from "../domain/Events.js"
import { freshStandingOffer, paceOf, silenceMs } from "../domain/offerPace.js"
import { type TypeState, usableRunners } from "../domain/TypeState.js"
import { firstOf } from "../lib/effects.js"
import type { TypeStore } from "./stores.js"

export const makeStandingOffer = (store: TypeStore, registration: Registration): Effect.Effect<void> =>
  Effect.zipRight(store.dispatch({ _tag: "OfferMade" }), registration.offer("for ever"))

/** Makes the short offers that show whether tasks are waiting. */
export const makeShortOffers = (store: TypeStore, registration: Registration): Effect.Effect<never> => {
  const { shortOfferMs, briskPaceMs } = store.broker.policy
  const makeShortOffer = Effect.gen(function* () {
    const offeredAt = yield* Clock.currentTimeMillis
    const state = yield* store.get
    const waitMs = silenceMs(state)
    yield* registration.offer(shortOfferMs)
    yield* Effect.sleep(waitMs)
    return offeredAt
  })

  const seeWhetherTasksWait = (state: TypeState): Effect.Effect<void> =>
    Effect.gen(function* () {
      // A deferred task is free again only after the messages that reach the broker together with the deferral.
      yield* registration.caughtUp
      const standingSince = freshStandingOffer(state)
      const offeredAt = standingSince === undefined ? yield* makeShortOffer : standingSince
      // Silence counts only once the broker has read the offer: a backlog is just when n8n is too busy to answer in
      // time.
      yield* registration.caughtUp
      yield* store.dispatch({ _tag: "OfferLapsed", offeredAt })
    })

  return Effect.gen(function* () {
    const state = yield* store.get
    const now = yield* Clock.currentTimeMillis
    const { offer, until } = paceOf(state, now)
    const change = store.changed(state, until)
    if (offer === "once") yield* seeWhetherTasksWait(state)
    else if (offer === "standing") yield* makeStandingOffer(store, registration)
    else if (offer === "none") yield* change
    else yield* firstOf({ change, offers: registration.offerEvery(briskPaceMs, shortOfferMs) })
  }).pipe(Effect.forever)
}

/** Emits a backlog each time that an acceptance shows it, with what keeps its tasks from a runner. */
export const reportBacklog = (store: TypeStore): Effect.Effect<never, never, Events> =>
  Effect.gen(function* () {
    const before = yield* store.get
    yield* store.until((later) => hasBacklog(later) && later.pendingTasks?.seenAt !== before.pendingTasks?.seenAt)
    // By then a launch that the acceptance has set off has either begun, or met its obstacle.
    yield* Effect.sleep(before.policy.briskPaceMs)
    const state = yield* store.get
    const { pendingTasks } = state
    if (pendingTasks?.backlogSince === undefined) return
    const suspect = suspectOf(state, pendingTasks)
    const handle = suspect && store.broker.handles.get(suspect.id)
    const lastWords = handle ? yield* handle.lastWords : undefined
    const now = yield* Clock.currentTimeMillis
    yield* emitFor(store.runner, {
      _tag: "Backlog",
      ageMs: seenAgeMs(pendingTasks),
      waitedMs: pendingTasks.seenAt - pendingTasks.since,
      crashes: pendingTasks.crashes,
      usable: usableRunners(state),
      decision: decide(state, now),
      lastWords,
    })
  }).pipe(Effect.forever)
