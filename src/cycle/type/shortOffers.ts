import * as Clock from "effect/Clock"
import * as Effect from "effect/Effect"
import type { Registration } from "../../broker/Handshake.js"
import { decide } from "../../domain/decide.js"
import { type Events, emitFor } from "../../domain/Events.js"
import { BRISK_MS, paceOf, SHORT_OFFER_VALID_MS, silenceMs } from "../../domain/pace.js"
import { takersOf } from "../../domain/state.js"
import { seenAgeMs, suspectOf } from "../../domain/waiting.js"
import { firstOf } from "../../lib/firstOf.js"
import type { Ledger } from "./TypeStore.js"

/** Makes the short offers that show whether tasks are waiting, and tells of a backlog each time that one shows it. */
export const makeShortOffers = (ledger: Ledger, registration: Registration): Effect.Effect<never, never, Events> => {
  const offerOnce = Effect.gen(function* () {
    // A deferred task is free again only after the messages that reach the broker together with the deferral.
    yield* registration.caughtUp
    const [offeredAt, waitMs] = [yield* Clock.currentTimeMillis, silenceMs(yield* ledger.get)]
    yield* registration.offer(SHORT_OFFER_VALID_MS)
    // Silence counts only once the broker has read the offer: a backlog is just when n8n is too busy to answer in time.
    yield* Effect.zipRight(Effect.sleep(waitMs), registration.caughtUp)
    const state = yield* ledger.tell({ _tag: "OfferLapsed", offeredAt })
    if (state.waiting?.backlogSince === undefined) return
    const suspect = suspectOf(state, state.waiting)?.process
    yield* emitFor(ledger.runner, {
      _tag: "Backlog",
      ageMs: seenAgeMs(state.waiting),
      takers: takersOf(state),
      decision: decide(state, yield* Clock.currentTimeMillis),
      lastWords: suspect && (yield* suspect.lastWords),
    })
  })

  return Effect.gen(function* () {
    const state = yield* ledger.get
    const { offer, until } = paceOf(state, yield* Clock.currentTimeMillis)
    const change = ledger.changed(state, until)
    if (offer === "once") yield* offerOnce
    else if (offer === "none") yield* change
    else yield* firstOf({ change, offers: registration.offerEvery(BRISK_MS, SHORT_OFFER_VALID_MS) })
  }).pipe(Effect.forever)
}
