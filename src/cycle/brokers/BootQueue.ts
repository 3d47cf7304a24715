import * as Context from "effect/Context"
import * as Effect from "effect/Effect"
import * as Layer from "effect/Layer"
import type * as Scope from "effect/Scope"
import type { QueueObstacle } from "../../domain/type/TypeState.js"
import { makeWatched } from "../../lib/watched.js"

interface Ticket {
  readonly since: number
  readonly hasPlace: boolean
  readonly isBoot?: boolean
}

type Line = ReadonlyMap<symbol, Ticket>

/** Puts a ticket in the line or takes it out, and gives each free place to the longest wait. */
const changed = (before: Line, id: symbol, ticket: Ticket | undefined, places: number): Line => {
  const line = new Map(before)
  if (ticket) line.set(id, ticket)
  else line.delete(id)
  const queued = [...line].filter(([, { hasPlace }]) => !hasPlace).sort(([, a], [, b]) => a.since - b.since || 0)
  const room = Math.max(0, places - (line.size - queued.length))
  for (const [next, { since }] of queued.slice(0, room)) line.set(next, { since, hasPlace: true })
  return line
}

/** What keeps a ticket from a place. Undefined once it has one. */
const obstacleOf = (line: Line, id: symbol, places: number): QueueObstacle | undefined => {
  if (line.get(id)?.hasPlace) return undefined
  return [...line.values()].filter(({ isBoot }) => isBoot).length >= places ? "boots" : "grants"
}

/** A claim to one place, which can be taken and left any number of times. */
export interface Place {
  readonly take: Effect.Effect<unknown>
  readonly leave: Effect.Effect<unknown>
}

/** Limits the boots at one time. Boots that share too few cores all finish late, and their grants expire meanwhile. */
export class BootQueue extends Context.Tag("BootQueue")<
  BootQueue,
  {
    /** Claims a place for tasks that have waited since then. `onWait` hears what is ahead. The scope ends the claim. */
    readonly claim: (
      since: number,
      onWait: (behind: QueueObstacle | undefined) => Effect.Effect<unknown>,
    ) => Effect.Effect<Place, never, Scope.Scope>
    /** Takes a place at once, for a runner that follows the claim that started it. The result leaves it. */
    readonly occupy: (id: symbol) => Effect.Effect<Effect.Effect<unknown>>
  }
>() {
  static readonly layer = (places: number): Layer.Layer<BootQueue> =>
    Layer.effect(
      BootQueue,
      Effect.map(makeWatched<Line>(new Map()), (line) => {
        const set = (id: symbol, ticket?: Ticket): Effect.Effect<Line> =>
          line.update((before) => changed(before, id, ticket, places))
        return {
          claim: (since, onWait) => {
            const id = Symbol()
            const behindIn = (now: Line): QueueObstacle | undefined => obstacleOf(now, id, places)
            const waitIn = (now: Line): Effect.Effect<void> => {
              const behind = behindIn(now)
              const change = line.until((later) => behindIn(later) !== behind)
              return behind ? Effect.flatMap(Effect.zipRight(onWait(behind), change), waitIn) : Effect.void
            }
            const take = Effect.flatMap(set(id, { since, hasPlace: false }), (now) =>
              behindIn(now) ? Effect.ensuring(waitIn(now), onWait(undefined)) : Effect.void,
            )
            return Effect.acquireRelease(Effect.succeed({ take, leave: set(id) }), () => set(id))
          },
          occupy: (id) => Effect.as(set(id, { since: 0, hasPlace: true, isBoot: true }), set(id)),
        }
      }),
    )
}
