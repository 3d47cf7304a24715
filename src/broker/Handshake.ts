import * as Context from "effect/Context"
import * as Effect from "effect/Effect"
import * as ExecutionStrategy from "effect/ExecutionStrategy"
import * as Exit from "effect/Exit"
import * as Layer from "effect/Layer"
import type * as Redacted from "effect/Redacted"
import * as Scope from "effect/Scope"
import { BROKER_TIMEOUT_MS, BrokerClient } from "./BrokerClient.js"
import type { Connection } from "./connection.js"
import { BrokerFault, faultOfCode } from "./faults.js"
import type { BrokerMessage } from "./messages.js"

/** An offer that stands for as long as its scope is open. */
export interface Offer {
  /** Waits for a task, defers it and hangs up. Fails when the broker drains or the connection ends. */
  readonly accepted: Effect.Effect<void, BrokerFault>
}

/** Poses as a runner, so that the broker says when a real one is needed. */
export class Handshake extends Context.Tag("Handshake")<
  Handshake,
  {
    /** Registers and offers. A failed attempt leaves nothing behind in the scope. */
    readonly offer: (runnerType: string, grant: Redacted.Redacted) => Effect.Effect<Offer, BrokerFault, Scope.Scope>
  }
>() {
  static readonly layer: Layer.Layer<Handshake, never, BrokerClient> = Layer.effect(
    Handshake,
    Effect.map(BrokerClient, (broker) => ({
      offer: (runnerType, grant) =>
        Effect.suspend(() => broker.connect(randomId(), grant)).pipe(
          Effect.flatMap((connection) => offerOn(connection, runnerType)),
          releasedOnFailure,
        ),
    })),
  )
}

/** 16 hex digits. An id has to be unique, not secret. */
const randomId = (): string => Array.from({ length: 16 }, () => Math.floor(Math.random() * 16).toString(16)).join("")

const offerOn = (connection: Connection, runnerType: string): Effect.Effect<Offer, BrokerFault> => {
  /** Answers what needs no decision, and returns the first message of the wanted type. */
  const awaitMessage = <T extends BrokerMessage["type"]>(
    wanted: T,
  ): Effect.Effect<BrokerMessage & { readonly type: T }, BrokerFault> =>
    Effect.gen(function* () {
      for (;;) {
        const message = yield* connection.receive
        if (message.type === wanted) return message as BrokerMessage & { readonly type: T }
        if (message.type === "broker:drain") {
          return yield* new BrokerFault({ kind: "closed", detail: "it is shutting down" })
        }
        if (message.type === "broker:inforequest") {
          yield* connection.send({ type: "runner:info", types: [runnerType], name: `launcher-${runnerType}` })
        }
      }
    })

  const accepted = Effect.flatMap(awaitMessage("broker:taskofferaccept"), ({ taskId }) =>
    Effect.zipRight(connection.send({ type: "runner:taskdeferred", taskId }), connection.hangUp),
  )
  return awaitMessage("broker:runnerregistered").pipe(
    Effect.zipRight(
      connection.send({ type: "runner:taskoffer", taskType: runnerType, offerId: randomId(), validFor: -1 }),
    ),
    Effect.timeoutFail({ duration: BROKER_TIMEOUT_MS, onTimeout: () => faultOfCode("ETIMEDOUT") }),
    Effect.as({ accepted }),
  )
}

const releasedOnFailure = <A, E>(acquire: Effect.Effect<A, E, Scope.Scope>): Effect.Effect<A, E, Scope.Scope> =>
  Effect.flatMap(
    Effect.scopeWith((outer) => Scope.fork(outer, ExecutionStrategy.sequential)),
    (inner) => Effect.onError(Scope.extend(acquire, inner), (cause) => Scope.close(inner, Exit.failCause(cause))),
  )
