import * as Clock from "effect/Clock"
import * as Data from "effect/Data"
import * as Effect from "effect/Effect"
import type * as Redacted from "effect/Redacted"
import * as Ref from "effect/Ref"
import * as Schedule from "effect/Schedule"
import type * as Scope from "effect/Scope"
import { BrokerClient } from "../../broker/BrokerClient.js"
import { type BrokerListener, Handshake, type Registration } from "../../broker/Handshake.js"
import { type BrokerFault, meansAway, SAME_TOKEN } from "../../domain/broker/BrokerFault.js"
import { isRefusedByAll, isWaiting } from "../../domain/broker/reachability.js"
import { type Events, emitFor } from "../../domain/Events.js"
import { StateRegistry } from "../../domain/StateRegistry.js"
import { releasedOnFailure } from "../../lib/effects.js"
import { findOrphans, requireListed } from "../brokers/pollBroker.js"
import { LimitedRetry, QuickStart } from "../retry.js"
import type { TypeStore } from "./TypeStore.js"

/** A connection lost this soon after the last reconnect makes the next pause longer. */
const FLAPPING_MS = 1000

export class TokenRefused extends Data.TaggedError("TokenRefused") {
  readonly problems: ReadonlyArray<string> = [`The task broker has refused the auth token for a minute. ${SAME_TOKEN}`]
}

/** The cycle's dealings with the broker, each with its retries. */
interface BrokerSteps {
  /** Waits for the broker, and registers with it. Closing the scope disconnects. */
  readonly connect: Effect.Effect<Registration, TokenRefused, Events | Scope.Scope>
  /** Asks for a runner's grant, from the broker with which the launcher is registered. */
  readonly requestGrant: (registration: Registration) => Effect.Effect<Redacted.Redacted, TokenRefused>
  /** What to do about the fault that ended a connection, before the next one. */
  readonly recover: (fault: BrokerFault) => Effect.Effect<void>
}

export const brokerSteps = (
  store: TypeStore,
): Effect.Effect<BrokerSteps, never, BrokerClient | Handshake | StateRegistry> =>
  Effect.gen(function* () {
    const { runner, dispatch } = store
    const { uri } = runner.broker
    const client = yield* BrokerClient
    const handshake = yield* Handshake
    const registry = yield* StateRegistry
    const routes = client.at(uri)

    const dispatchFault = (_tag: "CallFailed" | "ConnectionLost", fault: BrokerFault): Effect.Effect<void> =>
      Effect.zipRight(dispatch({ _tag, fault }), findOrphans(store.broker, fault))

    /** A listed broker's address may pass to a stranger, so each call needs a proof that it has not. */
    const attempt = <A, R>(
      proof: Effect.Effect<void, BrokerFault>,
      call: Effect.Effect<A, BrokerFault, R>,
    ): Effect.Effect<A, BrokerFault, R> =>
      Effect.tapError(runner.broker.label === undefined ? call : Effect.zipRight(proof, call), (fault) =>
        dispatchFault("CallFailed", fault),
      )

    const nameGivesIt = Effect.flatMap(store.broker.isStillListed, requireListed)

    const fatalIfLasting = (fault: BrokerFault): Effect.Effect<never, BrokerFault | TokenRefused> =>
      Effect.gen(function* () {
        const brokers = yield* registry.brokers
        const now = yield* Clock.currentTimeMillis
        const isFatal = fault.kind === "wrong-token" && isRefusedByAll(brokers, now)
        return yield* isFatal ? new TokenRefused() : fault
      })

    const askForGrant = (
      proof: Effect.Effect<void, BrokerFault>,
    ): Effect.Effect<Redacted.Redacted, BrokerFault | TokenRefused> =>
      Effect.zipLeft(
        Effect.catchAll(attempt(proof, routes.requestGrant), fatalIfLasting),
        dispatch({ _tag: "Granted" }),
      )
    const listener: BrokerListener = {
      onTask: (byStandingOffer) => dispatch({ _tag: "TaskSeen", byStandingOffer }),
      onOffersDropped: dispatch({ _tag: "OffersDropped" }),
      onDrain: dispatch({ _tag: "Draining" }),
    }
    // However far a connection gets, its end is dispatched.
    const open = (grant: Redacted.Redacted): Effect.Effect<Registration, BrokerFault, Scope.Scope> =>
      Effect.addFinalizer(() => dispatch({ _tag: "Disconnected" })).pipe(
        Effect.zipRight(handshake.register(uri, runner.type, grant, listener)),
        releasedOnFailure,
      )

    const connect = Effect.gen(function* () {
      yield* emitFor(runner, { _tag: "WaitingForBroker" })
      yield* dispatch({ _tag: "Waiting" })
      yield* store.until((state) => !isWaiting(state))
      // For a broker that is away, waiting for readiness finds its return sooner.
      const registration = yield* Effect.retry(
        Effect.flatMap(askForGrant(nameGivesIt), (grant) => attempt(nameGivesIt, open(grant))),
        {
          schedule: LimitedRetry,
          while: (error) => isBrokerFault(error) && !meansAway(error),
        },
      )
      return yield* Effect.as(dispatch({ _tag: "Registered" }), registration)
    }).pipe(untilNoBrokerFault)

    // An answer on the type's own connection is proof too, and comes even while no name gives the broker.
    const requestGrant: BrokerSteps["requestGrant"] = ({ caughtUp }) =>
      untilNoBrokerFault(Effect.retry(askForGrant(caughtUp), { schedule: LimitedRetry, while: isBrokerFault }))

    const pauses = yield* Schedule.driver(QuickStart)
    const resumedAt = yield* Ref.make(Number.NEGATIVE_INFINITY)
    const recover: BrokerSteps["recover"] = (fault) =>
      Effect.gen(function* () {
        yield* dispatchFault("ConnectionLost", fault)
        const lostAt = yield* Clock.currentTimeMillis
        const lastResumedAt = yield* Ref.get(resumedAt)
        if (lostAt - lastResumedAt > FLAPPING_MS) yield* pauses.reset
        yield* dispatch({ _tag: "Waiting" })
        const polled = yield* store.until((state, _, { outage }) => !isWaiting(state) || outage !== undefined)
        // Waiting for a broker that is away has its own pace. One that answers but drops us must not be hammered.
        yield* isWaiting(polled) ? pauses.reset : Effect.ignore(pauses.next(undefined))
        const now = yield* Clock.currentTimeMillis
        yield* Ref.set(resumedAt, now)
      })

    return { connect, requestGrant, recover }
  })

const isBrokerFault = (error: BrokerFault | TokenRefused): error is BrokerFault => error._tag === "BrokerFault"

/** When LimitedRetry has ended, or was cut short, the step starts over. */
const untilNoBrokerFault = <A, R>(
  step: Effect.Effect<A, BrokerFault | TokenRefused, R>,
): Effect.Effect<A, TokenRefused, R> =>
  // The schedule has no end, so only the other error is left.
  Effect.retry(step, { schedule: QuickStart, while: isBrokerFault }) as Effect.Effect<A, TokenRefused, R>
