import * as Clock from "effect/Clock"
import * as Data from "effect/Data"
import * as Effect from "effect/Effect"
import type * as Redacted from "effect/Redacted"
import * as Ref from "effect/Ref"
import * as Schedule from "effect/Schedule"
import type * as Scope from "effect/Scope"
import { BrokerClient } from "../../broker/BrokerClient.js"
import { Handshake, type Listener, type Registration } from "../../broker/Handshake.js"
import { Config } from "../../config/Config.js"
import { isConnected, isRefusedByAll } from "../../domain/brokers.js"
import { type Events, emitFor } from "../../domain/Events.js"
import { BrokerFault, meansAway } from "../../domain/faults.js"
import { StateRegistry } from "../../domain/StateRegistry.js"
import { type Kind, usableRunners } from "../../domain/state.js"
import { meansGone } from "../../domain/stopping.js"
import { releasedOnFailure } from "../../lib/releasedOnFailure.js"
import { BootQueue } from "../brokers/BootQueue.js"
import { LimitedRetry, QuickStart, UnlimitedRetry } from "./retry.js"
import type { TypeStore } from "./TypeStore.js"

/** A connection lost this soon after the last reconnect makes the next pause longer. */
const FLAPPING_MS = 1000

export class TokenRefused extends Data.TaggedError("TokenRefused") {
  readonly problems: ReadonlyArray<string> = [
    "The task broker has refused the auth token for a minute. Set N8N_RUNNERS_AUTH_TOKEN to the same value on n8n and on the launcher.",
  ]
}

/** The cycle's dealings with the broker, each with its retries. */
export interface BrokerSteps {
  /** Waits for the broker, and registers with it. Closing the scope disconnects. */
  readonly connect: Effect.Effect<Registration, TokenRefused, Events | Scope.Scope>
  /** A turn to boot, which the scope holds, and then a runner's grant. An attempt that fails gives its turn back. */
  readonly requestGrant: (kind: Kind) => Effect.Effect<Redacted.Redacted, TokenRefused, Scope.Scope>
  /** What to do about the fault that ended a connection, before the next one. */
  readonly recover: (fault: BrokerFault) => Effect.Effect<void>
}

export const brokerSteps = (
  store: TypeStore,
): Effect.Effect<BrokerSteps, never, Config | BrokerClient | Handshake | StateRegistry | BootQueue> =>
  Effect.gen(function* () {
    const { settings } = yield* Config
    const { runner, tell } = store
    const { uri, label } = runner.broker
    const broker = (yield* BrokerClient).at(uri)
    const [handshake, registry, bootQueue] = [yield* Handshake, yield* StateRegistry, yield* BootQueue]

    /** A draining broker refuses too, and so may a proxy in front of a live one. A runner's connection shows both. */
    const tellFault = (_tag: "CallFailed" | "ConnectionLost", fault: BrokerFault): Effect.Effect<void> =>
      Effect.gen(function* () {
        const state = yield* tell({ _tag, fault })
        if (state.link.phase !== "connecting" || !meansGone(fault)) return
        for (const { id, process } of usableRunners(state)) {
          if (fault.kind === "going-away" || !(process && (yield* process.isConnected)))
            yield* tell({ _tag: "BrokerGone", id })
        }
      })

    /** An address that is neither listed nor connected may be a stranger's by now, so nothing is sent to it. */
    const requireKnown = Effect.gen(function* () {
      if ((yield* store.get).isListed) return
      if ((yield* registry.entries).some((entry) => entry.broker === label && isConnected(entry.state))) return
      return yield* new BrokerFault({ kind: "unlisted", detail: "no name gives its address any more" })
    })

    const attempt = <A, R>(call: Effect.Effect<A, BrokerFault, R>): Effect.Effect<A, BrokerFault, R> =>
      Effect.tapError(Effect.zipRight(requireKnown, call), (fault) => tellFault("CallFailed", fault))

    const fatalIfLasting = (fault: BrokerFault): Effect.Effect<never, BrokerFault | TokenRefused> =>
      Effect.gen(function* () {
        const isFatal =
          fault.kind === "wrong-token" && isRefusedByAll(yield* registry.entries, yield* Clock.currentTimeMillis)
        return yield* isFatal ? new TokenRefused() : fault
      })

    const checkReady = Effect.zipRight(attempt(broker.checkReady), tell({ _tag: "BrokerAnswered" }))
    const readiness =
      settings.readinessPollMs === undefined ? UnlimitedRetry : Schedule.spaced(settings.readinessPollMs)
    const askForGrant = Effect.zipLeft(
      Effect.catchAll(attempt(broker.requestGrant), fatalIfLasting),
      tell({ _tag: "Granted" }),
    )
    const listener: Listener = {
      onTask: (byStandingOffer) => tell({ _tag: "TaskSeen", byStandingOffer }),
      onDrain: tell({ _tag: "Draining" }),
    }
    const register = Effect.flatMap(askForGrant, (grant) =>
      attempt(handshake.register(uri, runner.type, grant, listener)),
    )

    const connect = Effect.gen(function* () {
      yield* emitFor(runner, { _tag: "WaitingForBroker" })
      yield* Effect.retry(checkReady, readiness)
      // For a broker that is away, waiting for readiness finds its return sooner.
      const registration = yield* Effect.retry(register, {
        schedule: LimitedRetry,
        while: (error) => isBrokerFault(error) && !meansAway(error),
      })
      yield* Effect.acquireRelease(tell({ _tag: "Registered" }), () => tell({ _tag: "Disconnected" }))
      return registration
    }).pipe(untilNoBrokerFault)

    const requestGrant: BrokerSteps["requestGrant"] = (kind) =>
      bootQueue
        .take(kind, (isQueued) => tell({ _tag: "Queued", isQueued }))
        .pipe(
          Effect.zipRight(askForGrant),
          releasedOnFailure,
          Effect.retry({ schedule: LimitedRetry, while: isBrokerFault }),
          untilNoBrokerFault,
        )

    const pauses = yield* Schedule.driver(QuickStart)
    const resumedAt = yield* Ref.make(Number.NEGATIVE_INFINITY)
    const recover: BrokerSteps["recover"] = (fault) =>
      Effect.gen(function* () {
        yield* tellFault("ConnectionLost", fault)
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
