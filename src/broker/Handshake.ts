import * as Context from "effect/Context"
import * as Effect from "effect/Effect"
import * as Fiber from "effect/Fiber"
import * as Layer from "effect/Layer"
import type * as Redacted from "effect/Redacted"
import type * as Scope from "effect/Scope"
import type { BrokerFault } from "../domain/BrokerFault.js"
import { releasedOnFailure } from "../lib/effects.js"
import { BROKER_TIMEOUT_MS, BrokerClient } from "./BrokerClient.js"
import type { Connection } from "./connection.js"
import type { LauncherMessage } from "./messages.js"

const FOR_EVER = -1

/** The launcher's place among the broker's runners, for as long as its scope is open. Every task is deferred. */
export interface Registration {
  /** Makes an offer for so many milliseconds. It can't be withdrawn. */
  readonly offer: (validFor: number | "for ever") => Effect.Effect<void>
  readonly offerEvery: (intervalMs: number, validFor: number) => Effect.Effect<never>
  /** Waits until the broker has dealt with all that was sent so far. */
  readonly caughtUp: Effect.Effect<void>
  /**
   * Fails with what ended the connection. n8n also ends it when it drops a registration: after a missed heartbeat,
   * three late answers, or no offer while tasks expire.
   */
  readonly ended: Effect.Effect<never, BrokerFault>
}

/** Hears the broker's news. It must not wait. */
export interface BrokerListener {
  /** A task has been deferred. */
  readonly onTask: (byStandingOffer: boolean) => Effect.Effect<unknown>
  /** An acceptance was answered too late, so n8n 2.41 has dropped every offer, the standing one too. */
  readonly onOffersDropped: Effect.Effect<unknown>
  /** The broker is shutting down. */
  readonly onDrain: Effect.Effect<unknown>
}

/** Poses as a runner, so that the broker says when a real one is needed. */
export class Handshake extends Context.Tag("Handshake")<
  Handshake,
  {
    /** A failed attempt leaves nothing behind in the scope. */
    readonly register: (
      brokerUri: string,
      runnerType: string,
      grant: Redacted.Redacted,
      listener: BrokerListener,
    ) => Effect.Effect<Registration, BrokerFault, Scope.Scope>
  }
>() {
  static readonly layer: Layer.Layer<Handshake, never, BrokerClient> = Layer.effect(
    Handshake,
    Effect.map(BrokerClient, ({ at }) => ({
      register: (brokerUri, runnerType, grant, listener) =>
        Effect.suspend(() => at(brokerUri).connect(randomId(), grant)).pipe(
          Effect.flatMap((connection) => registerOn(connection, runnerType, listener)),
          releasedOnFailure,
        ),
    })),
  )
}

const eightHexDigits = (): string =>
  Math.floor(Math.random() * 2 ** 32)
    .toString(16)
    .padStart(8, "0")

/** 16 hex digits. An id has to be unique, not secret. */
const randomId = (): string => eightHexDigits() + eightHexDigits()

const registerOn = (
  { send, sendEvery, receive, roundTrip, timedOut }: Connection,
  runnerType: string,
  { onTask, onOffersDropped, onDrain }: BrokerListener,
): Effect.Effect<Registration, BrokerFault, Scope.Scope> =>
  Effect.gen(function* () {
    let standingId: string | undefined
    const answerOne = Effect.tap(receive, (message) => {
      switch (message.type) {
        case "broker:inforequest":
          return send({ type: "runner:info", types: [runnerType], name: `launcher-${runnerType}` })
        case "broker:taskofferaccept":
          return Effect.zipRight(
            send({ type: "runner:taskdeferred", taskId: message.taskId }),
            onTask((message.offerId ?? standingId) === standingId),
          )
        // The launcher takes no task, so this can only be about an acceptance.
        case "broker:taskcancel":
          return onOffersDropped
        case "broker:drain":
          return onDrain
        case "broker:runnerregistered":
          return Effect.void
      }
    })

    yield* Effect.repeat(answerOne, { until: ({ type }) => type === "broker:runnerregistered" }).pipe(
      Effect.timeoutFail({ duration: BROKER_TIMEOUT_MS, onTimeout: timedOut }),
    )
    // The broker wants its answer in 2 s, whatever the cycle is busy with.
    const answering = yield* Effect.forkScoped(Effect.forever(answerOne))
    const offerOf = (validFor: number): LauncherMessage => {
      const offerId = randomId()
      if (validFor === FOR_EVER) standingId = offerId
      return { type: "runner:taskoffer", taskType: runnerType, offerId, validFor }
    }
    return {
      offer: (validFor) => Effect.suspend(() => send(offerOf(validFor === "for ever" ? FOR_EVER : validFor))),
      offerEvery: (intervalMs, validFor) => sendEvery(intervalMs, () => offerOf(validFor)),
      caughtUp: roundTrip,
      ended: Fiber.join(answering),
    }
  })
