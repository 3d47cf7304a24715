import * as Effect from "effect/Effect"
import * as Fiber from "effect/Fiber"
import * as Option from "effect/Option"
import { firstOf } from "../../lib/firstOf.js"
import type { Place } from "../brokers/BootQueue.js"
import type { TypeStore } from "./TypeStore.js"

/** The longest that a broker's answer may keep a place from the other brokers. */
const ANSWER_WITHIN_MS = 500
/** A grant may last only 15 s, and a boot needs up to 10. */
const GRANT_KEEPS_MS = 4000

/**
 * Ends with a place in the boot queue and a fresh grant. The grant is asked for once the place has come. A broker that
 * is slow with it, or fails, loses the place, and queues again with its grant in hand.
 */
export const grantInPlace = <A, E>(
  store: TypeStore,
  place: Place,
  requestGrant: Effect.Effect<A, E>,
): Effect.Effect<A, E> =>
  Effect.gen(function* () {
    yield* place.take
    const request = yield* Effect.fork(requestGrant)
    const isPrompt = yield* firstOf({
      answered: Effect.as(Fiber.await(request), true),
      failed: Effect.as(
        store.until(({ link }) => link.fault !== undefined),
        false,
      ),
      slow: Effect.as(Effect.sleep(ANSWER_WITHIN_MS), false),
    })
    if (isPrompt) return yield* Fiber.join(request)
    for (let answer = Fiber.join(request); ; answer = requestGrant) {
      const grant = yield* Effect.zipRight(place.leave, answer)
      if (Option.isSome(yield* Effect.timeoutOption(place.take, GRANT_KEEPS_MS))) return grant
    }
  })
