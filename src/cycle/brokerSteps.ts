import * as Clock from "effect/Clock"
import * as Data from "effect/Data"
import * as Deferred from "effect/Deferred"
import * as Effect from "effect/Effect"
import type * as Redacted from "effect/Redacted"
import * as Schedule from "effect/Schedule"
import { BrokerClient } from "../broker/BrokerClient.js"
import { type BrokerFault, meansAway } from "../broker/faults.js"
import { Handshake } from "../broker/Handshake.js"
import { Config } from "../config/Config.js"
import type { Runner } from "../config/runners.js"
import { type Events, report } from "./Events.js"
import { LimitedRetry, quickStart, UnlimitedRetry } from "./retry.js"
import { Shutdown } from "./Shutdown.js"
import { Stopped, stopOn } from "./stopping.js"

/** While stopping, the time that an attempt under way still gets. A broker that works answers well within it. */
const LAST_CHANCE_MS = 500
/** A connection lost this soon after the last reconnect makes the next pause longer. */
const FLAPPING_MS = 1000

/** The auth token was still refused when LimitedRetry ended. */
export class TokenRefused extends Data.TaggedError("TokenRefused") {}

/** The cycle's dealings with the broker, each with its retries and its answer to a stop request. */
export interface BrokerSteps {
  readonly awaitReady: Effect.Effect<void, BrokerFault | Stopped, Events>
  /** Holds an offer open until it has deferred a task, and gives the grant for that task's runner. */
  readonly awaitTask: Effect.Effect<Redacted.Redacted, BrokerFault | TokenRefused | Stopped, Events>
  /** The grant for a runner that no task is waiting for. */
  readonly requestGrant: Effect.Effect<Redacted.Redacted, BrokerFault | TokenRefused | Stopped, Events>
  /** What to do about a fault that ended a turn, before the next one. */
  readonly recover: (fault: BrokerFault) => Effect.Effect<void, Stopped, Events>
}

export const brokerSteps = (
  runner: Runner,
): Effect.Effect<BrokerSteps, never, Config | BrokerClient | Handshake | Shutdown> =>
  Effect.gen(function* () {
    const { readinessPollMs } = (yield* Config).settings
    const broker = yield* BrokerClient
    const handshake = yield* Handshake
    const shutdown = yield* Shutdown
    // While stopping, a broker that has gone is no news.
    const reported = <A, R>(attempt: Effect.Effect<A, BrokerFault, R>): Effect.Effect<A, BrokerFault, R | Events> =>
      Effect.tapError(attempt, (fault) =>
        Effect.flatMap(shutdown.isRequested, (stopping) =>
          stopping && meansAway(fault) ? Effect.void : report(runner, { _tag: "BrokerFaulted", fault }),
        ),
      )

    /** Once stopping, a broker that has failed the attempt is not waited for. */
    const retriedUnlessStopping = <A, E, R>(
      attempt: Effect.Effect<A, BrokerFault, R>,
      retried: (attempt: Effect.Effect<A, BrokerFault, R | Events>) => Effect.Effect<A, E, R | Events>,
    ): Effect.Effect<A, E | Stopped, R | Events> =>
      Effect.flatMap(Deferred.make<void>(), (failed) =>
        retried(Effect.tapError(reported(attempt), () => Deferred.succeed(failed, undefined))).pipe(
          stopOn(Effect.zipRight(shutdown.requested, Effect.timeoutOption(Deferred.await(failed), LAST_CHANCE_MS))),
        ),
      )

    const readiness = readinessPollMs === undefined ? UnlimitedRetry : Schedule.spaced(readinessPollMs)
    const awaitReady = Effect.zipRight(
      report(runner, { _tag: "WaitingForBroker" }),
      retriedUnlessStopping(broker.checkReady, (attempt) => Effect.retry(attempt, readiness)),
    )

    const connect = Effect.flatMap(broker.requestGrant, (grant) => handshake.offer(runner.type, grant))
    const awaitTask = Effect.gen(function* () {
      const offer = yield* retriedUnlessStopping(connect, limitedUntil(meansAway))
      yield* report(runner, { _tag: "Offering" })
      yield* offer.accepted
      yield* report(runner, { _tag: "OfferAccepted" })
      // A task is waiting now, so this goes on while stopping, and through anything short of a closed port.
      return yield* limitedUntil(({ kind }) => kind === "refused")(reported(broker.requestGrant))
    }).pipe(Effect.scoped)
    const requestGrant = retriedUnlessStopping(broker.requestGrant, limitedUntil(meansAway))

    let flaps = 0
    let resumedAt = Number.NEGATIVE_INFINITY
    const recover = (fault: BrokerFault): Effect.Effect<void, Stopped, Events> =>
      Effect.gen(function* () {
        if (yield* shutdown.isRequested) return yield* new Stopped()
        yield* report(runner, { _tag: "BrokerLost", fault })
        if ((yield* Clock.currentTimeMillis) - resumedAt > FLAPPING_MS) flaps = 0
        // Waiting for a broker that is away has its own pace. One that answers but drops us must not be hammered.
        if (yield* Effect.isSuccess(reported(broker.checkReady))) yield* Effect.sleep(yield* quickStart(flaps++))
        else flaps = 0
        resumedAt = yield* Clock.currentTimeMillis
        return undefined
      }).pipe(stopOn(shutdown.requested))

    return { awaitReady, awaitTask, requestGrant, recover }
  })

/** LimitedRetry, ended early for a broker that is gone: waiting for readiness finds its return sooner. */
const limitedUntil =
  (isGone: (fault: BrokerFault) => boolean) =>
  <A, R>(attempt: Effect.Effect<A, BrokerFault, R>): Effect.Effect<A, BrokerFault | TokenRefused, R> =>
    Effect.retry(attempt, { schedule: LimitedRetry, until: isGone }).pipe(
      Effect.mapError((fault) => (fault.kind === "wrong-token" ? new TokenRefused() : fault)),
    )
