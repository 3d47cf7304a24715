// Where brokers come from: the settings' one broker, or the addresses of the listed names.
import * as Effect from "effect/Effect"
import { answerFor, Resolver } from "../../broker/Resolver.js"
import { Config } from "../../config/Config.js"
import { type Broker, brokersAt, mayBeSeveral } from "../../domain/broker/addresses.js"
import { afterLookUp, givenBy, LOOK_UP_EVERY_MS, unasked } from "../../domain/broker/listedName.js"
import { typesOf } from "../../domain/broker/reachability.js"
import { Events, emit } from "../../domain/Events.js"
import { StateRegistry } from "../../domain/StateRegistry.js"
import { isConnected } from "../../domain/type/TypeState.js"
import { type Address, hostAndPortOf, isIpAddress } from "../../lib/address.js"

/** Before the token goes out for a new connection, an older answer is asked for again. */
const FRESH_MS = 250

type Needs = Resolver | Events | StateRegistry

/** One entry of the list, or the single broker. */
export interface Source {
  readonly brokers: () => ReadonlyArray<Broker>
  /** Brings the source's brokers up to date now. */
  readonly refresh: Effect.Effect<unknown>
  /** Keeps the source's brokers up to date. */
  readonly follow: Effect.Effect<unknown, never, Needs>
}

const fixed = (brokers: ReadonlyArray<Broker>, follow: Source["follow"] = Effect.void): Source => ({
  brokers: () => brokers,
  refresh: Effect.void,
  follow,
})

/** Repeats a look-up at a fixed rate. That is most of an idle launcher's work, and a sleep is cheaper than a Schedule. */
const again = (lookUp: Source["follow"]): Source["follow"] =>
  Effect.clockWith((clock) => {
    const startedAt = clock.unsafeCurrentTimeMillis()
    return Effect.flatMap(lookUp, () =>
      Effect.sleep(Math.max(0, startedAt + LOOK_UP_EVERY_MS - clock.unsafeCurrentTimeMillis())),
    )
  }).pipe(Effect.forever)

const named = ({ host, port }: Address, onChange: Effect.Effect<unknown>): Effect.Effect<Source, never, Needs> =>
  Effect.gen(function* () {
    const resolver = yield* Resolver
    const events = yield* Events
    const registry = yield* StateRegistry
    const clock = yield* Effect.clock
    let state = unasked(host)
    const isInUse = Effect.map(registry.brokers, (all) => {
      const uris = brokersAt(state.addresses, port).map(({ uri }) => uri)
      return all.some((each) => uris.includes(each.broker.uri) && typesOf(each).some(isConnected))
    })
    const lookUp = Effect.gen(function* () {
      const answer = yield* Effect.interruptible(answerFor(resolver, host))
      const inUse = answer.code === undefined ? false : yield* isInUse
      const before = state
      const [after, ...news] = afterLookUp(before, answer, inUse, clock.unsafeCurrentTimeMillis())
      state = after
      if (givenBy(after).join() !== givenBy(before).join()) yield* onChange
      for (const event of news) yield* events.emit(event)
    }).pipe(Effect.uninterruptible)
    return {
      brokers: () => brokersAt(givenBy(state), port),
      refresh: Effect.suspend(() =>
        clock.unsafeCurrentTimeMillis() - state.answeredAt <= FRESH_MS ? Effect.void : lookUp,
      ),
      follow: again(lookUp),
    }
  })

/** The one broker's name is left to each request, and looked up here only to warn when it comes to give several. */
const watchForSeveral = (listed: Address): Source["follow"] => {
  let hadSeveral = false
  return again(
    Effect.gen(function* () {
      const resolver = yield* Resolver
      const { addresses, code } = yield* answerFor(resolver, listed.host)
      if (addresses.length > 1 && !hadSeveral) yield* emit({ _tag: "NameGivesSeveral", listed, addresses })
      if (code === undefined) hadSeveral = addresses.length > 1
    }),
  )
}

/** `onChange` runs whenever a source may have come to give other brokers. */
export const makeSources = (
  onChange: Effect.Effect<unknown>,
): Effect.Effect<ReadonlyArray<Source>, never, Needs | Config> =>
  Effect.flatMap(Config, ({ settings: { brokers, brokerUri } }) => {
    if (brokers.length > 0)
      return Effect.forEach(brokers, (entry) =>
        isIpAddress(entry.host) ? Effect.succeed(fixed(brokersAt([entry.host], entry.port))) : named(entry, onChange),
      )
    const only = hostAndPortOf(brokerUri)
    return Effect.succeed([
      fixed([{ uri: brokerUri, label: undefined }], mayBeSeveral(only.host) ? watchForSeveral(only) : Effect.void),
    ])
  })
