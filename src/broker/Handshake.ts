import * as Context from "effect/Context"
import * as Effect from "effect/Effect"
import * as ExecutionStrategy from "effect/ExecutionStrategy"
import * as Exit from "effect/Exit"
import * as Fiber from "effect/Fiber"
import * as Layer from "effect/Layer"
import type * as Redacted from "effect/Redacted"
import * as Scope from "effect/Scope"
import { type BrokerFault, faultOfCode } from "../domain/faults.js"
import { makeWatched } from "../lib/watched.js"
import { BROKER_TIMEOUT_MS, BrokerClient } from "./BrokerClient.js"
import type { Connection } from "./connection.js"
import type { LauncherMessage } from "./messages.js"

/** The launcher's place among the broker's runners, for as long as its scope is open. Every task is deferred. */
export interface Registration {
  /** Makes an offer for so many milliseconds. It can't be withdrawn. */
  readonly offer: (validFor: number | "for ever") => Effect.Effect<void>
  readonly offerEvery: (intervalMs: number, validFor: number) => Effect.Effect<never>
  /** Gives the wait for the next task that is deferred, whichever offer it comes by. Take it before offering. */
  readonly nextTask: Effect.Effect<Effect.Effect<unknown>>
  /** Waits until the broker has dealt with every offer so far. */
  readonly caughtUp: Effect.Effect<void>
  /** Waits for the broker's notice that it is shutting down. */
  readonly draining: Effect.Effect<unknown>
  /** Fails with what ended the connection. */
  readonly ended: Effect.Effect<never, BrokerFault>
}

/** Poses as a runner, so that the broker says when a real one is needed. */
export class Handshake extends Context.Tag("Handshake")<
  Handshake,
  {
    /** A failed attempt leaves nothing behind in the scope. */
    readonly register: (
      runnerType: string,
      grant: Redacted.Redacted,
    ) => Effect.Effect<Registration, BrokerFault, Scope.Scope>
  }
>() {
  static readonly layer: Layer.Layer<Handshake, never, BrokerClient> = Layer.effect(
    Handshake,
    Effect.map(BrokerClient, (broker) => ({
      register: (runnerType, grant) =>
        Effect.suspend(() => broker.connect(randomId(), grant)).pipe(
          Effect.flatMap((connection) => registerOn(connection, runnerType)),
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
  { send, sendEvery, receive, roundTrip }: Connection,
  runnerType: string,
): Effect.Effect<Registration, BrokerFault, Scope.Scope> =>
  Effect.gen(function* () {
    const heard = yield* makeWatched({ deferrals: 0, isDraining: false })
    const answerOne = Effect.tap(receive, (message) => {
      switch (message.type) {
        case "broker:inforequest":
          return send({ type: "runner:info", types: [runnerType], name: `launcher-${runnerType}` })
        case "broker:taskofferaccept":
          return Effect.zipRight(
            send({ type: "runner:taskdeferred", taskId: message.taskId }),
            heard.update((before) => ({ ...before, deferrals: before.deferrals + 1 })),
          )
        case "broker:drain":
          return heard.update((before) => ({ ...before, isDraining: true }))
        case "broker:runnerregistered":
          return Effect.void
      }
    })

    yield* Effect.repeat(answerOne, { until: ({ type }) => type === "broker:runnerregistered" }).pipe(
      Effect.timeoutFail({ duration: BROKER_TIMEOUT_MS, onTimeout: () => faultOfCode("ETIMEDOUT") }),
    )
    // The broker wants its answer in 2 s, whatever the cycle is busy with.
    const answering = yield* Effect.forkScoped(Effect.forever(answerOne))
    const offerOf = (validFor: number): LauncherMessage => ({
      type: "runner:taskoffer",
      taskType: runnerType,
      offerId: randomId(),
      validFor,
    })
    return {
      offer: (validFor) => Effect.suspend(() => send(offerOf(validFor === "for ever" ? -1 : validFor))),
      offerEvery: (intervalMs, validFor) => sendEvery(intervalMs, () => offerOf(validFor)),
      nextTask: Effect.map(heard.get, ({ deferrals }) => heard.until((now) => now.deferrals > deferrals)),
      caughtUp: roundTrip,
      draining: heard.until(({ isDraining }) => isDraining),
      ended: Fiber.join(answering),
    }
  })

const releasedOnFailure = <A, E>(acquire: Effect.Effect<A, E, Scope.Scope>): Effect.Effect<A, E, Scope.Scope> =>
  Effect.flatMap(
    Effect.scopeWith((outer) => Scope.fork(outer, ExecutionStrategy.sequential)),
    (inner) => Effect.onError(Scope.extend(acquire, inner), (cause) => Scope.close(inner, Exit.failCause(cause))),
  )
