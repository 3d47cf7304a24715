import * as Effect from "effect/Effect"
import * as Schedule from "effect/Schedule"
import { BrokerClient } from "../broker/BrokerClient.js"
import { type BrokerFault, meansAway } from "../broker/faults.js"
import { Handshake } from "../broker/Handshake.js"
import { Config } from "../config/Config.js"
import type { Runner } from "../config/runners.js"
import type { RunnerProcess } from "../runner/RunnerProcess.js"
import { supervise } from "../runner/supervise.js"
import { type Events, report } from "./Events.js"
import { LimitedRetry, UnlimitedRetry } from "./retry.js"

export type Services = Config | BrokerClient | Handshake | RunnerProcess | Events

/** Serves one runner type until it is interrupted. */
export const serve = (runner: Runner): Effect.Effect<never, never, Services> =>
  Effect.gen(function* () {
    const { readinessPollMs } = (yield* Config).settings
    const broker = yield* BrokerClient
    const handshake = yield* Handshake
    const reported = <A, R>(attempt: Effect.Effect<A, BrokerFault, R>): Effect.Effect<A, BrokerFault, R | Events> =>
      Effect.tapError(attempt, (fault) => report(runner, { _tag: "BrokerFaulted", fault }))
    const limited = { schedule: LimitedRetry, until: meansAway }

    yield* report(runner, { _tag: "WaitingForBroker" })
    yield* Effect.retry(
      reported(broker.checkReady),
      readinessPollMs ? Schedule.spaced(readinessPollMs) : UnlimitedRetry,
    )
    yield* Effect.flatMap(broker.requestGrant, (grant) => handshake.offer(runner.type, grant)).pipe(
      reported,
      Effect.retry(limited),
      Effect.tap(report(runner, { _tag: "Offering" })),
      Effect.flatMap((offer) => offer.accepted),
      Effect.scoped,
    )
    yield* report(runner, { _tag: "OfferAccepted" })
    const grant = yield* Effect.retry(reported(broker.requestGrant), limited)
    yield* supervise(runner, grant)
  }).pipe(
    Effect.catchAll((fault) => Effect.zipRight(report(runner, { _tag: "BrokerLost", fault }), Effect.sleep(250))),
    Effect.forever,
  )
