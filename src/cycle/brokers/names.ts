// Where brokers come from: the settings' one broker, or the addresses of the listed names.
import * as Clock from "effect/Clock"
import * as Effect from "effect/Effect"
import * as Either from "effect/Either"
import { Resolver } from "../../broker/Resolver.js"
import { hostAndPortOf, type Settings } from "../../config/variables/variables.js"
import {
  type Broker,
  brokerAt,
  brokersAt,
  isAddress,
  type Listed,
  LOOK_UP_EVERY_MS,
  mayBeSeveral,
  severalOf,
  TRANSIENT_MS,
} from "../../domain/brokers.js"
import { type Events, emit } from "../../domain/Events.js"

type Follower = Effect.Effect<unknown, never, Resolver | Events>

export interface Listing {
  /** Every broker that is listed now, in the order of the list. */
  readonly current: Effect.Effect<ReadonlyArray<Broker>>
  /** Each keeps one name up to date. */
  readonly followers: ReadonlyArray<Follower>
}

/** At a fixed rate. This is most of what an idle launcher does, and a sleep takes less CPU than a Schedule. */
const again = (lookUp: Follower): Follower =>
  Effect.clockWith((clock) => {
    const startedAt = clock.unsafeCurrentTimeMillis()
    return Effect.flatMap(lookUp, () =>
      Effect.sleep(Math.max(0, startedAt + LOOK_UP_EVERY_MS - clock.unsafeCurrentTimeMillis())),
    )
  }).pipe(Effect.forever)

/** A look-up that fails changes nothing. Having no address is told once as it starts, and once if it lasts. */
const follow = (
  { host: name, port }: Listed,
  onAnswer: (brokers: ReadonlyArray<Broker>) => Effect.Effect<unknown>,
): Follower => {
  let trouble: { readonly since: number; readonly isTransient: boolean } | undefined
  return again(
    Effect.gen(function* () {
      const answer = yield* Effect.either((yield* Resolver).lookUp(name))
      if (Either.isRight(answer)) yield* onAnswer(brokersAt(answer.right, port))
      const [before, now] = [trouble, yield* Clock.currentTimeMillis]
      const since = before?.since ?? now
      const isTransient = now - since < TRANSIENT_MS
      trouble = Either.isRight(answer) && answer.right.length > 0 ? undefined : { since, isTransient }
      if (trouble && isTransient !== before?.isTransient)
        yield* emit({
          _tag: "NameUnanswered",
          name,
          isTransient,
          ...(Either.isLeft(answer) && { code: answer.left.code }),
        })
    }),
  )
}

/** The one broker's name is left to each request, and looked up here only to tell when it comes to give several. */
const watchForSeveral = (listed: Listed): Follower => {
  let hadSeveral = false
  return again(
    Effect.gen(function* () {
      const addresses = severalOf(yield* (yield* Resolver).lookUp(listed.host))
      if (addresses && !hadSeveral) yield* emit({ _tag: "NameGivesSeveral", listed, addresses })
      hadSeveral = addresses !== undefined
    }).pipe(Effect.ignore),
  )
}

export const makeListing = ({ brokers, brokerUri }: Settings, onChange: Effect.Effect<unknown>): Listing => {
  if (brokers.length === 0) {
    const only = hostAndPortOf(brokerUri)
    const followers = mayBeSeveral(only.host) ? [watchForSeveral(only)] : []
    return { current: Effect.succeed([{ uri: brokerUri, label: undefined }]), followers }
  }
  const answers: Array<ReadonlyArray<Broker>> = brokers.map((entry) => (isAddress(entry.host) ? [brokerAt(entry)] : []))
  const keep = (index: number, answer: ReadonlyArray<Broker>): Effect.Effect<unknown> =>
    Effect.suspend(() => {
      const isSame = JSON.stringify(answer) === JSON.stringify(answers[index])
      answers[index] = answer
      return isSame ? Effect.void : onChange
    })
  return {
    current: Effect.sync(() => [...new Map(answers.flat().map((broker) => [broker.uri, broker])).values()]),
    followers: brokers.flatMap((entry, index) =>
      isAddress(entry.host) ? [] : follow(entry, (answer) => keep(index, answer)),
    ),
  }
}
