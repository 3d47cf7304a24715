// The names in the list of brokers, and the addresses that they give. The list is a setting of its own, because a name
// with several addresses may also be one proxy that routes by name.
import * as Effect from "effect/Effect"
import { type Broker, StateRegistry, typesOf } from "../domain/BrokerState.js"
import { Events, emit, type FleetEvent } from "../domain/Events.js"
import { isConnected } from "../domain/TypeState.js"
import { type Address, authorityOf, isIpAddress } from "../lib/address.js"
import { answerFor, LOOK_UP_EVERY_MS, type LookUpResult, Resolver } from "./Resolver.js"

export const MAX_BROKERS = 128
/** Docker gives a freed address to the next container, so an older answer is renewed before the token goes out. */
const FRESH_MS = 250
const WARN_EVERY_MS = 60_000
/** The most addresses that musl, the image's C library, gives for a name. */
export const MUSL_MAX_ADDRESSES = 48

interface NameState {
  readonly name: string
  /** The addresses of the last look-up that did not fail. */
  readonly addresses: ReadonlyArray<string>
  /** When the last look-up ended. */
  readonly answeredAt: number
  readonly isFailing: boolean
  readonly hasGiven: boolean
  /** While look-ups give no address: when that was last reported. */
  readonly reportedAt?: number | undefined
}

const unasked = (name: string): NameState => ({
  name,
  addresses: [],
  answeredAt: Number.NEGATIVE_INFINITY,
  isFailing: false,
  hasGiven: false,
})

/** Docker fails the look-ups of a service that has stopped, and hands its addresses on. So a failure gives none. */
const givenBy = ({ addresses, isFailing }: NameState): ReadonlyArray<string> => (isFailing ? [] : addresses)

/** `isInUse`: a broker of its last answer is still connected, so a failure is not that of a service that has stopped. */
const afterLookUp = (
  before: NameState,
  { addresses, code }: LookUpResult,
  isInUse: boolean,
  now: number,
): readonly [NameState, ...ReadonlyArray<FleetEvent>] => {
  const { name, hasGiven, reportedAt } = before
  const isFailing = code !== undefined
  const next = { ...before, addresses: isFailing ? before.addresses : addresses, answeredAt: now, isFailing }
  if (addresses.length > 0) {
    const isAtCap = addresses.length === MUSL_MAX_ADDRESSES && before.addresses.length !== MUSL_MAX_ADDRESSES
    return [
      { ...next, hasGiven: true, reportedAt: undefined },
      ...(isAtCap ? [{ _tag: "NameAtCap", name } as const] : []),
    ]
  }
  // Scaling to zero is normal, and is reported once.
  const isFault = !hasGiven || (isFailing && isInUse)
  if (reportedAt !== undefined && !(isFault && now - reportedAt >= WARN_EVERY_MS)) return [next]
  return [
    { ...next, reportedAt: now },
    { _tag: "NameUnanswered", name, code, hasGiven, isLasting: reportedAt !== undefined },
  ]
}

export interface ListedBroker extends Broker {
  readonly label: string
}

export const brokersAt = (addresses: ReadonlyArray<string>, port: number): ReadonlyArray<ListedBroker> =>
  addresses.map((host) => authorityOf({ host, port })).map((label) => ({ uri: `http://${label}`, label }))

/** Whether the host of a single broker could stand for several. */
export const mayBeSeveral = (host: string): boolean => !isIpAddress(host) && !/(^|\.)localhost\.?$/.test(host)

type LookUpNeeds = Resolver | Events | StateRegistry

/** One entry of the list. */
export interface Source {
  readonly brokers: () => ReadonlyArray<ListedBroker>
  /** Brings the source's brokers up to date now. */
  readonly refresh: Effect.Effect<unknown>
  /** Keeps the source's brokers up to date. */
  readonly follow: Effect.Effect<unknown, never, LookUpNeeds>
}

/** Repeats a look-up at a fixed rate. That is most of an idle launcher's work, and a sleep is cheaper than a Schedule. */
const again = (lookUp: Source["follow"]): Source["follow"] =>
  Effect.clockWith((clock) => {
    const startedAt = clock.unsafeCurrentTimeMillis()
    return Effect.flatMap(lookUp, () =>
      Effect.sleep(Math.max(0, startedAt + LOOK_UP_EVERY_MS - clock.unsafeCurrentTimeMillis())),
    )
  }).pipe(Effect.forever)

const namedSource = (
  { host, port }: Address,
  onChange: Effect.Effect<unknown>,
): Effect.Effect<Source, never, LookUpNeeds> =>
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

/** `onChange` runs whenever the entry has come to give other brokers. */
export const makeSource = (
  entry: Address,
  onChange: Effect.Effect<unknown>,
): Effect.Effect<Source, never, LookUpNeeds> =>
  isIpAddress(entry.host)
    ? Effect.succeed({ brokers: () => brokersAt([entry.host], entry.port), refresh: Effect.void, follow: Effect.void })
    : namedSource(entry, onChange)

/** A single broker's name is left to each request, and looked up here only to warn when it comes to give several. */
export const watchForSeveral = (listed: Address): Source["follow"] => {
  if (!mayBeSeveral(listed.host)) return Effect.void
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
