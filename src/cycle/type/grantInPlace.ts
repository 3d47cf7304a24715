import * as Effect from "effect/Effect"
import * as Fiber from "effect/Fiber"
import * as Option from "effect/Option"
import { firstOf } from "../../lib/effects.js"
import type { Place } from "../brokers/BootQueue.js"
import type { TypeStore } from "./TypeStore.js"

/** The longest that a broker's answer may keep a place from the other brokers. */
const ANSWER_WITHIN_MS = 500
/** The longest that a grant may wait for a place. A grant may last only 15 s, and a boot needs up to 10. */
const GRANT_KEEPS_MS = 4000

/** Whether the request for a grant ends soon, and with no fault on the way. */
const isAnsweredPromptly = <A, E>(request: Fiber.Fiber<A, E>, store: TypeStore): Effect.Effect<boolean> =>
  firstOf({
    answered: Effect.as(Fiber.await(request), true),
    failed: Effect.as(
      store.until(({ link }) => link.fault !== undefined),
      false,
    ),
    slow: Effect.as(Effect.sleep(ANSWER_WITHIN_MS), false),
  })

/** Leaves the place until the `answer` has come, and queues again. A grant that grows old in the queue is replaced. */
const queueAgainWithGrant = <A, E>(
  place: Place,
  answer: Effect.Effect<A, E>,
  requestGrant: Effect.Effect<A, E>,
): Effect.Effect<A, E> =>
  Effect.gen(function* () {
    yield* place.leave
    const grant = yield* answer
    const turn = yield* Effect.timeoutOption(place.take, GRANT_KEEPS_MS)
    return Option.isSome(turn) ? grant : yield* queueAgainWithGrant(place, requestGrant, requestGrant)
  })

/**
 * Ends with a place in the boot queue and a fresh grant. The grant is asked for once the place has come. A broker that
 * is slow with it, or fails, loses the place.
 */
export const grantInPlace = <A, E>(
  store: TypeStore,
  place: Place,
  requestGrant: Effect.Effect<A, E>,
): Effect.Effect<A, E> =>
  Effect.gen(function* () {
    yield* place.take
    const request = yield* Effect.fork(requestGrant)
    const answer = Fiber.join(request)
    const isPrompt = yield* isAnsweredPromptly(request, store)
    return yield* isPrompt ? answer : queueAgainWithGrant(place, answer, requestGrant)
  })
