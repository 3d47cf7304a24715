import * as Clock from "effect/Clock"
import * as Effect from "effect/Effect"
import type * as Redacted from "effect/Redacted"
import * as Ref from "effect/Ref"
import * as Schedule from "effect/Schedule"
import type * as Scope from "effect/Scope"
import { BrokerClient } from "../broker/BrokerClient.js"
import { Handshake, type Registration } from "../broker/Handshake.js"
import { Config } from "../config/Config.js"
import type { Runner } from "../config/runners/runner.js"
import { brokerPort } from "../config/variables/variables.js"
import { type Events, emitFor } from "../domain/Events.js"
import { type BrokerFault, meansAway } from "../domain/faults.js"
import { Shutdown } from "../domain/Shutdown.js"
import { endsDrain, meansGone } from "../domain/stopping.js"
import { fatalAfterRefusals, type TokenRefused } from "./refusals.js"
import { LimitedRetry, QuickStart, UnlimitedRetry } from "./retry.js"
import { type State, setting, settingMember } from "./state.js"

/** A connection lost this soon after the last reconnect makes the next pause longer. */
const FLAPPING_MS = 1000

/** The cycle's dealings with the broker, each with its retries. */
export interface BrokerSteps {
  /** Waits for the broker, and registers with it. Closing the scope disconnects. */
  readonly connect: Effect.Effect<Registration, TokenRefused, Events | Scope.Scope>
  /** The grant for a runner. It is asked for while the launcher is connected, for as long as that takes. */
  readonly requestGrant: Effect.Effect<Redacted.Redacted, TokenRefused, Events>
  /** What to do about the fault that ended a connection, before the next one. */
  readonly recover: (fault: BrokerFault) => Effect.Effect<void, never, Events>
}

export const brokerSteps = (
  runner: Runner,
  state: State,
): Effect.Effect<BrokerSteps, never, Config | BrokerClient | Handshake | Shutdown> =>
  Effect.gen(function* () {
    const { settings } = yield* Config
    const broker = yield* BrokerClient
    const handshake = yield* Handshake
    const isStopping = Effect.map((yield* Shutdown).stage, (stage) => stage !== "serving")
    const wasEverConnected = yield* Ref.make(false)
    const fatalIfLasting = yield* fatalAfterRefusals

    // While stopping, a broker that has gone is no news.
    const emitFault = (fault: BrokerFault): Effect.Effect<void, never, Events> =>
      Effect.flatMap(isStopping, (stopping) =>
        stopping && meansAway(fault) ? Effect.void : emitFor(runner, { _tag: "BrokerFaulted", fault }),
      )

    /** A draining broker refuses too, and so may a proxy in front of a live one. A runner's connection shows both. */
    const orphanRunners = (fault: BrokerFault): Effect.Effect<void, never, Events> =>
      Effect.gen(function* () {
        for (const { id, running, isOrphan } of (yield* state.get).members) {
          if (running === undefined || isOrphan) continue
          if (fault.kind === "refused" && (yield* running.isConnectedTo(brokerPort(settings)))) continue
          yield* state.update(settingMember(id, { isOrphan: true }))
          yield* emitFor(runner, { _tag: "Orphaned", pid: running.pid })
        }
      })

    /** What follows from a fault while the launcher has no connection. */
    const drawConclusions = (fault: BrokerFault): Effect.Effect<void, never, Events> =>
      Effect.gen(function* () {
        yield* state.update(setting({ brokerIsDone: endsDrain(fault, yield* Ref.get(wasEverConnected)) }))
        if (meansGone(fault)) yield* orphanRunners(fault)
      })

    const attempt = <A, R>(call: Effect.Effect<A, BrokerFault, R>): Effect.Effect<A, BrokerFault, R | Events> =>
      Effect.tapError(call, (fault) => Effect.zipRight(emitFault(fault), drawConclusions(fault)))

    const checkReady = Effect.zipRight(attempt(broker.checkReady), state.update(setting({ brokerIsDone: false })))
    const readiness =
      settings.readinessPollMs === undefined ? UnlimitedRetry : Schedule.spaced(settings.readinessPollMs)
    const register = Effect.flatMap(fatalIfLasting(attempt(broker.requestGrant)), (grant) =>
      attempt(handshake.register(runner.type, grant)),
    )

    const connect = Effect.gen(function* () {
      yield* emitFor(runner, { _tag: "WaitingForBroker" })
      yield* Effect.retry(checkReady, readiness)
      // For a broker that is away, waiting for readiness finds its return sooner.
      const registration = yield* Effect.retry(register, {
        schedule: LimitedRetry,
        while: (error) => isBrokerFault(error) && !meansAway(error),
      })
      yield* Ref.set(wasEverConnected, true)
      yield* state.update(setting({ brokerIsDone: false }))
      yield* emitFor(runner, { _tag: "Connected" })
      return registration
    }).pipe(untilNoBrokerFault)

    const requestGrant = fatalIfLasting(Effect.tapError(broker.requestGrant, emitFault)).pipe(
      Effect.retry({ schedule: LimitedRetry, while: isBrokerFault }),
      untilNoBrokerFault,
    )

    const pauses = yield* Schedule.driver(QuickStart)
    const resumedAt = yield* Ref.make(Number.NEGATIVE_INFINITY)
    const recover: BrokerSteps["recover"] = (fault) =>
      Effect.gen(function* () {
        if (!(yield* isStopping)) yield* emitFor(runner, { _tag: "BrokerLost", fault })
        yield* drawConclusions(fault)
        if ((yield* Clock.currentTimeMillis) - (yield* Ref.get(resumedAt)) > FLAPPING_MS) yield* pauses.reset
        // Waiting for a broker that is away has its own pace. One that answers but drops us must not be hammered.
        yield* (yield* Effect.isSuccess(checkReady)) ? Effect.ignore(pauses.next(undefined)) : pauses.reset
        yield* Ref.set(resumedAt, yield* Clock.currentTimeMillis)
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
