// The launcher's own dealings with a broker: it waits for it, registers, asks for grants, and starts over after a loss.

import * as Clock from "effect/Clock"
import * as Data from "effect/Data"
import * as Duration from "effect/Duration"
import * as Effect from "effect/Effect"
import * as Either from "effect/Either"
import type * as Redacted from "effect/Redacted"
import * as Schedule from "effect/Schedule"
import type * as Scope from "effect/Scope"
import { BrokerClient } from "../broker/BrokerClient.js"
import { type BrokerListener, Handshake, type Registration } from "../broker/Handshake.js"
import { Config } from "../config/Config.js"
import { SAME_TOKEN } from "../config/variables.js"
import { BrokerFault, meansAway, meansGone } from "../domain/BrokerFault.js"
import { isRefusedByAll, pollGapMs, StateRegistry, typesOf } from "../domain/BrokerState.js"
import { type Events, emitFor } from "../domain/Events.js"
import { bootEndOf, type RunnerState } from "../domain/RunnerState.js"
import { attachedRunners, isAwaitingBroker, isConnected, NEVER } from "../domain/TypeState.js"
import { releasedOnFailure } from "../lib/effects.js"
import { LimitedRetry, pauseAfter, UnlimitedRetry } from "./retry.js"
import type { BrokerStore, TypeStore } from "./stores.js"

export class TokenRefused extends Data.TaggedError("TokenRefused") {
  readonly problems: ReadonlyArray<string> = [`The task broker has refused the auth token for a minute. ${SAME_TOKEN}`]
}

/** An address that no name gives may be a stranger's by now, so no new connection goes to it. */
const requireListed = (isListed: boolean): Effect.Effect<void, BrokerFault> =>
  isListed ? Effect.void : new BrokerFault({ kind: "unlisted", detail: "no name gives its address any more" })

/**
 * Marks the runners whose broker has gone, among the types with no connection. A draining broker refuses too, and so
 * may a proxy in front of a live one. A runner's own connection shows both.
 */
const findOrphans = (store: BrokerStore, fault: BrokerFault): Effect.Effect<void> =>
  Effect.gen(function* () {
    if (!meansGone(fault)) return
    const { types } = yield* store.get
    for (const [type, own] of types) {
      for (const runner of isConnected(own) ? [] : attachedRunners(own)) {
        const hasGone = yield* hasLostBroker(store, runner, fault)
        if (hasGone) yield* store.dispatch({ _tag: "OfType", type, fact: { _tag: "BrokerGone", id: runner.id, fault } })
      }
    }
  })

const hasLostBroker = (
  { handles, policy }: BrokerStore,
  runner: RunnerState,
  fault: BrokerFault,
): Effect.Effect<boolean> =>
  Effect.gen(function* () {
    if (fault.kind === "going-away") return true
    // A broker that is only unlisted may well let in a runner that still boots.
    const now = yield* Clock.currentTimeMillis
    if (fault.kind === "unlisted" && now < bootEndOf(runner, policy)) return false
    const connection = yield* handles.get(runner.id)?.connection ?? Effect.succeed("unknown")
    // That no name gives the address shows nothing of the broker, so then the kernel has to show the runner's loss.
    return connection === "absent" || (connection === "unknown" && fault.kind !== "unlisted")
  })

/** The one wait for a broker that all its types share: whenever any is waiting, this polls until there is an answer. */
export const pollWhenWanted = (
  store: BrokerStore,
): Effect.Effect<never, never, Config | BrokerClient | StateRegistry> =>
  Effect.gen(function* () {
    const { settings } = yield* Config
    const { brokers } = yield* StateRegistry
    const client = yield* BrokerClient
    const { readinessPollMs } = settings
    const { checkReady } = client.at(store.broker.uri)
    const pace =
      readinessPollMs === undefined
        ? Schedule.modifyDelayEffect(UnlimitedRetry, (_, delay) =>
            Effect.map(brokers, (all) => Duration.max(delay, pollGapMs(all, store.policy))),
          )
        : Schedule.spaced(readinessPollMs)
    const poll = Effect.flatMap(store.get, ({ isListed }) => Effect.zipRight(requireListed(isListed), checkReady)).pipe(
      Effect.tapError((fault) =>
        Effect.zipRight(store.dispatch({ _tag: "PollFailed", fault }), findOrphans(store, fault)),
      ),
    )
    while (true) {
      yield* store.until((state) => typesOf(state).some(isAwaitingBroker))
      yield* Effect.orDie(Effect.retry(poll, pace))
      yield* store.dispatch({ _tag: "PollAnswered" })
    }
  })

/** Runs round after round of attempts, until the broker gives what was asked, or has refused the token for good. */
const persist = <A, R>(round: Effect.Effect<A, BrokerFault | TokenRefused, R>): Effect.Effect<A, TokenRefused, R> =>
  Effect.gen(function* () {
    for (let rounds = 0; ; rounds++) {
      const result = yield* Effect.either(round)
      if (Either.isRight(result)) return result.right
      if (result.left._tag === "TokenRefused") return yield* result.left
      yield* Effect.flatMap(pauseAfter(rounds), Effect.sleep)
    }
  })

/** One type's steps at its broker, each with its retries. */
export interface LinkSteps {
  /** Waits for the broker, and registers with it. Closing the scope disconnects. */
  readonly connect: Effect.Effect<Registration, TokenRefused, Events | Scope.Scope>
  /** Waits for a connection, and for the broker's answer on it. If that connection ends first, it never ends. */
  readonly ping: Effect.Effect<void>
  readonly requestGrant: Effect.Effect<Redacted.Redacted, TokenRefused>
  /** What to do about the fault that ended a connection, before the next one. */
  readonly recover: (fault: BrokerFault) => Effect.Effect<void>
}

export const makeLinkSteps = (
  store: TypeStore,
): Effect.Effect<LinkSteps, never, BrokerClient | Handshake | StateRegistry> =>
  Effect.gen(function* () {
    const { runner, dispatch } = store
    const { broker, gate, policy } = store.broker
    const client = yield* BrokerClient
    const handshake = yield* Handshake
    const registry = yield* StateRegistry
    const routes = client.at(broker.uri)

    const dispatchFault = (_tag: "CallFailed" | "ConnectionLost", fault: BrokerFault): Effect.Effect<void> =>
      Effect.zipRight(dispatch({ _tag, fault }), findOrphans(store.broker, fault))

    /** A listed broker's address may pass to a stranger, so each call needs a proof that it has not. */
    const attempt = <A, R>(
      proof: Effect.Effect<void, BrokerFault>,
      call: Effect.Effect<A, BrokerFault, R>,
    ): Effect.Effect<A, BrokerFault, R> =>
      Effect.tapError(broker.label === undefined ? call : Effect.zipRight(proof, call), (fault) =>
        dispatchFault("CallFailed", fault),
      )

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
        Effect.zipRight(handshake.register(broker.uri, runner.type, grant, listener)),
        releasedOnFailure,
      )

    /** A round trip on the latest connection. */
    let caughtUp: Effect.Effect<void> = Effect.never
    const nameGivesIt = Effect.flatMap(gate.isStillListed, requireListed)
    const connect = persist(
      Effect.gen(function* () {
        yield* emitFor(runner, { _tag: "WaitingForBroker" })
        yield* dispatch({ _tag: "AwaitingBroker" })
        yield* store.until((state) => !isAwaitingBroker(state))
        const register = Effect.flatMap(askForGrant(nameGivesIt), (grant) => attempt(nameGivesIt, open(grant)))
        // For a broker that is away, waiting for readiness finds its return sooner.
        const registration = yield* Effect.retry(register, {
          schedule: LimitedRetry,
          while: (error) => error._tag === "BrokerFault" && !meansAway(error),
        })
        caughtUp = registration.caughtUp
        return yield* Effect.as(dispatch({ _tag: "Registered" }), registration)
      }),
    )

    const ping = Effect.flatMap(store.until(isConnected), () => caughtUp)

    // An answer on the type's own connection is proof too, and comes even while no name gives the broker.
    const requestGrant = persist(
      Effect.retry(askForGrant(ping), { schedule: LimitedRetry, while: ({ _tag }) => _tag === "BrokerFault" }),
    )

    let quickLosses = 0
    let resumedAt = NEVER
    const recover: LinkSteps["recover"] = (fault) =>
      Effect.gen(function* () {
        yield* dispatchFault("ConnectionLost", fault)
        const lostAt = yield* Clock.currentTimeMillis
        if (lostAt - resumedAt > policy.flappingMs) quickLosses = 0
        yield* dispatch({ _tag: "AwaitingBroker" })
        // An unlisted broker gets no new connection, so there is nothing to start over for until it is listed again.
        const polled = yield* store.until(
          (state, _, { outage, isListed }) => !isAwaitingBroker(state) || (outage !== undefined && isListed),
        )
        // Waiting for a broker that is away has its own pace. One that answers but drops us must not be hammered.
        if (isAwaitingBroker(polled)) quickLosses = 0
        else yield* Effect.flatMap(pauseAfter(quickLosses++), Effect.sleep)
        resumedAt = yield* Clock.currentTimeMillis
      })

    return { connect, ping, requestGrant, recover }
  })
