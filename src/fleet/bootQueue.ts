// Limits the boots at one time. Boots that share too few cores all finish late, and their grants expire meanwhile. So
// there is a place for each core, and the longest wait goes first. A wait counts from the type's last launch at the
// earliest, so that a lasting backlog starves nobody. A runner that is only kept warm goes last.
import * as Effect from "effect/Effect"
import * as Fiber from "effect/Fiber"
import * as Option from "effect/Option"
import type * as Scope from "effect/Scope"
import type { Gate, TypeStore } from "../cycle/stores.js"
import type { Policy } from "../domain/policy.js"
import type { QueueObstacle } from "../domain/TypeState.js"
import { firstOf } from "../lib/effects.js"
import { makeWatched } from "../lib/watched.js"

/** The longest that a broker's answer may keep a place from the other brokers. */
const ANSWER_WITHIN_MS = 500
/** The longest that a grant may wait for a place. A grant may last only 15 s, and a boot needs up to 10. */
const GRANT_KEEPS_MS = 4000

interface Ticket {
  readonly since: number
  readonly hasPlace: boolean
  readonly isBoot?: boolean
}

type Tickets = ReadonlyMap<symbol, Ticket>

/** Puts a ticket in the queue or takes it out, and gives each free place to the longest wait. */
const changed = (before: Tickets, id: symbol, ticket: Ticket | undefined, places: number): Tickets => {
  const tickets = new Map(before)
  if (ticket) tickets.set(id, ticket)
  else tickets.delete(id)
  const queued = [...tickets].filter(([, { hasPlace }]) => !hasPlace).sort(([, a], [, b]) => a.since - b.since || 0)
  const room = Math.max(0, places - (tickets.size - queued.length))
  for (const [next, { since }] of queued.slice(0, room)) tickets.set(next, { since, hasPlace: true })
  return tickets
}

/** What keeps a ticket from a place. Undefined once it has one. */
const aheadOf = (tickets: Tickets, id: symbol, places: number): QueueObstacle | undefined => {
  if (tickets.get(id)?.hasPlace) return undefined
  return [...tickets.values()].filter(({ isBoot }) => isBoot).length >= places ? "boots" : "grants"
}

/** A claim to one place, which can be taken and left any number of times. */
interface Place {
  readonly take: Effect.Effect<unknown>
  readonly leave: Effect.Effect<unknown>
}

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
const grantInPlace = <A, E>(store: TypeStore, place: Place, requestGrant: Effect.Effect<A, E>): Effect.Effect<A, E> =>
  Effect.gen(function* () {
    yield* place.take
    const request = yield* Effect.fork(requestGrant)
    const answer = Fiber.join(request)
    const isPrompt = yield* isAnsweredPromptly(request, store)
    return yield* isPrompt ? answer : queueAgainWithGrant(place, answer, requestGrant)
  })

export const makeBootQueue = (
  places: number,
  { bootMs }: Policy,
): Effect.Effect<Pick<Gate, "grantInTurn" | "countBoot">> =>
  Effect.map(makeWatched<Tickets>(new Map()), (tickets) => {
    const set = (id: symbol, ticket?: Ticket): Effect.Effect<Tickets> =>
      tickets.update((before) => changed(before, id, ticket, places))

    /** The type's state says what is ahead, for as long as it waits. The scope ends the claim. */
    const claim = ({ dispatch }: TypeStore, since: number): Effect.Effect<Place, never, Scope.Scope> => {
      const id = Symbol()
      const waitIn = (now: Tickets): Effect.Effect<void> => {
        const behind = aheadOf(now, id, places)
        const change = tickets.until((later) => aheadOf(later, id, places) !== behind)
        return behind
          ? Effect.flatMap(Effect.zipRight(dispatch({ _tag: "Queued", behind }), change), waitIn)
          : Effect.void
      }
      const take = Effect.flatMap(set(id, { since, hasPlace: false }), (now) =>
        aheadOf(now, id, places)
          ? Effect.ensuring(waitIn(now), dispatch({ _tag: "Queued", behind: undefined }))
          : Effect.void,
      )
      return Effect.acquireRelease(Effect.succeed({ take, leave: set(id) }), () => set(id))
    }

    return {
      grantInTurn: (store, since, requestGrant) =>
        Effect.flatMap(claim(store, since), (place) => grantInPlace(store, place, requestGrant)),
      // The place is the runner's from here, whatever becomes of the launcher's connection.
      countBoot: (booted) => {
        const id = Symbol()
        const hold = Effect.ensuring(Effect.interruptible(Effect.timeoutOption(booted, bootMs)), set(id))
        return Effect.zipRight(set(id, { since: 0, hasPlace: true, isBoot: true }), Effect.forkScoped(hold))
      },
    }
  })
