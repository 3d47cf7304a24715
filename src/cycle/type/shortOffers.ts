import * as Clock from "effect/Clock"
import * as Effect from "effect/Effect"
import type { Registration } from "../../broker/Handshake.js"
import { decide } from "../../domain/decide.js"
import { type Events, emitFor } from "../../domain/Events.js"
import { BRISK_MS, paceOf, SHORT_OFFER_VALID_MS, silenceMs } from "../../domain/pace.js"
import { usableRunners } from "../../domain/state.js"
import { seenAgeMs, suspectOf } from "../../domain/waiting.js"
import { firstOf } from "../../lib/firstOf.js"
import type { TypeStore } from "./TypeStore.js"

export const makeStandingOffer = (store: TypeStore, registration: Registration): Effect.Effect<void> =>
  Effect.zipRight(store.tell({ _tag: "OfferMade" }), registration.offer("for ever"))

/** Makes the short offers that show whether tasks are waiting, and tells of a backlog each time that one shows it. */
export const makeShortOffers = (store: TypeStore, registration: Registration): Effect.Effect<never, never, Events> => {
  const offerOnce = Effect.gen(function* () {
    // A deferred task is free again only after the messages that reach the broker together with the deferral.
    yield* registration.caughtUp
    const [offeredAt, waitMs] = [yield* Clock.currentTimeMillis, silenceMs(yield* store.get)]
    yield* registration.offer(SHORT_OFFER_VALID_MS)
    // Silence counts only once the broker has read the offer: a backlog is just when n8n is too busy to answer in time.
    yield* Effect.zipRight(Effect.sleep(waitMs), registration.caughtUp)
    const state = yield* store.tell({ _tag: "OfferLapsed", offeredAt })
    if (state.waiting?.backlogSince === undefined) return
    const suspect = suspectOf(state, state.waiting)?.process
    yield* emitFor(store.runner, {
      _tag: "Backlog",
      ageMs: seenAgeMs(state.waiting),
      usable: usableRunners(state),
      decision: decide(state, yield* Clock.currentTimeMillis),
      lastWords: suspect && (yield* suspect.lastWords),
    })
  })

  return Effect.gen(function* () {
    const state = yield* store.get
    const { offer, until } = paceOf(state, yield* Clock.currentTimeMillis)
    const change = store.changed(state, until)
    if (offer === "once") yield* offerOnce
    else if (offer === "standing") yield* makeStandingOffer(store, registration)
    else if (offer === "none") yield* change
    else yield* firstOf({ change, offers: registration.offerEvery(BRISK_MS, SHORT_OFFER_VALID_MS) })
  }).pipe(Effect.forever)
}
