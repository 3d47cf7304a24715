import * as Context from "effect/Context"
import * as Effect from "effect/Effect"
import * as Layer from "effect/Layer"
import type * as Scope from "effect/Scope"
import type { Kind } from "../../domain/state.js"
import { BOOT_MS } from "../../domain/waiting.js"
import { makeWatched } from "../../lib/watched.js"

interface Ticket {
  readonly kind: Kind
}

interface Line {
  readonly holding: ReadonlyArray<Ticket>
  readonly queued: ReadonlyArray<Ticket>
}

/** First runners go before added ones, and each kind in the order of its arrival. */
const movedUp = ({ holding, queued }: Line, atOnce: number): Line => {
  const order = queued.toSorted((a, b) => Number(a.kind === "added") - Number(b.kind === "added"))
  const room = atOnce - holding.length
  return { holding: [...holding, ...order.slice(0, room)], queued: order.slice(room) }
}

const without = ({ holding, queued }: Line, ticket: Ticket): Line => ({
  holding: holding.filter((other) => other !== ticket),
  queued: queued.filter((other) => other !== ticket),
})

/** Leases the turns to boot. Boots that share too few cores all finish late, and their grants expire meanwhile. */
export class BootQueue extends Context.Tag("BootQueue")<
  BootQueue,
  {
    /** Waits for a turn, and holds it until the scope closes or a boot has had its time. `onWait` hears of any wait. */
    readonly take: (
      kind: Kind,
      onWait: (isWaiting: boolean) => Effect.Effect<unknown>,
    ) => Effect.Effect<void, never, Scope.Scope>
  }
>() {
  static readonly layer = (atOnce: number): Layer.Layer<BootQueue> =>
    Layer.effect(
      BootQueue,
      Effect.map(makeWatched<Line>({ holding: [], queued: [] }), (line) => ({
        take: (kind, onWait) =>
          Effect.gen(function* () {
            const ticket = { kind }
            const join = line.update(({ holding, queued }) => movedUp({ holding, queued: [...queued, ticket] }, atOnce))
            const leave = line.update((before) => movedUp(without(before, ticket), atOnce))
            const hasTurn = ({ holding }: Line): boolean => holding.includes(ticket)
            if (!hasTurn(yield* Effect.acquireRelease(join, () => leave)))
              yield* Effect.ensuring(Effect.zipRight(onWait(true), line.until(hasTurn)), onWait(false))
            yield* Effect.forkScoped(Effect.delay(leave, BOOT_MS))
          }),
      })),
    )

  /** No boot waits for another. */
  static readonly unlimited: Layer.Layer<BootQueue> = Layer.succeed(BootQueue, { take: () => Effect.void })
}
