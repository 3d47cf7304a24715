import * as Clock from "effect/Clock"
import * as Effect from "effect/Effect"
import type { Registration } from "../../broker/Handshake.js"
import { BRISK_MS, paceOf, SHORT_OFFER_VALID_MS, silenceMs } from "../../domain/type/offerPace.js"
import { awaitsAnswer, awaitsOffer, NEVER, type TypeState } from "../../domain/type/TypeState.js"
import { firstOf } from "../../lib/effects.js"
import type { TypeStore } from "./TypeStore.js"

export const makeStandingOffer = (store: TypeStore, registration: Registration): Effect.Effect<void> =>
  Effect.zipRight(store.dispatch({ _tag: "OfferMade" }), registration.offer("for ever"))

/** When the standing offer was made, if it can settle a verdict: the broker matches an offer only as it arrives. */
const freshStandingOffer = (state: TypeState): number | undefined => {
  const { offeredAt = NEVER } = state.link
  const isFresh = offeredAt >= state.lastExitAt && offeredAt > (state.waiting?.seenAt ?? NEVER)
  return awaitsOffer(state) && isFresh ? offeredAt : undefined
}

/** Makes the short offers that show whether tasks are waiting. */
export const makeShortOffers = (store: TypeStore, registration: Registration): Effect.Effect<never> => {
  const makeShortOffer = Effect.gen(function* () {
    const offeredAt = yield* Clock.currentTimeMillis
    const state = yield* store.get
    const waitMs = silenceMs(state)
    yield* registration.offer(SHORT_OFFER_VALID_MS)
    yield* Effect.sleep(waitMs)
    return offeredAt
  })

  const seeWhetherTasksWait = (state: TypeState): Effect.Effect<void> =>
    Effect.gen(function* () {
      // A deferred task is free again only after the messages that reach the broker together with the deferral.
      yield* registration.caughtUp
      const standingSince = freshStandingOffer(state)
      const offeredAt = standingSince === undefined ? yield* makeShortOffer : standingSince
      // Silence counts only once the broker has read the offer: a backlog is just when n8n is too busy to answer in time.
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
    else yield* firstOf({ change, offers: registration.offerEvery(BRISK_MS, SHORT_OFFER_VALID_MS) })
  }).pipe(Effect.forever)
}

/** Pings the broker after each run that it may have ended. If it has died, the connection's end gives the verdict. */
export const pingAfterRuns = (store: TypeStore, registration: Registration): Effect.Effect<never> =>
  Effect.gen(function* () {
    const { unjudged } = yield* store.until((state) => state.unjudged.some(awaitsAnswer))
    yield* registration.caughtUp
    yield* store.dispatch({ _tag: "AnsweredAfter", runs: unjudged.map(({ run }) => run) })
  }).pipe(Effect.forever)
