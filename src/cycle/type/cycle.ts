import * as Clock from "effect/Clock"
import * as Effect from "effect/Effect"
import type { BrokerClient } from "../../broker/BrokerClient.js"
import type { Handshake, Registration } from "../../broker/Handshake.js"
import type { Config } from "../../config/Config.js"
import { BrokerFault } from "../../domain/broker/BrokerFault.js"
import { typesOf } from "../../domain/broker/reachability.js"
import { type Events, emitFor } from "../../domain/Events.js"
import { isBooting } from "../../domain/runner/RunnerState.js"
import type { Shutdown } from "../../domain/Shutdown.js"
import { StateRegistry } from "../../domain/StateRegistry.js"
import { BOOTING_RUNNER_MIB, type Decision, decide, expiryOf, reasonOf } from "../../domain/type/decide.js"
import { attachedRunners, type TypeState, usableRunners } from "../../domain/type/TypeState.js"
import { firstOf } from "../../lib/effects.js"
import { RunnerProcess } from "../../runner/RunnerProcess.js"
import { BootQueue } from "../brokers/BootQueue.js"
import { brokerSteps, type TokenRefused } from "./brokerSteps.js"
import { grantInPlace } from "./grantInPlace.js"
import type { Pool } from "./pool.js"
import { reportBacklog } from "./reportBacklog.js"
import { makeShortOffers, makeStandingOffer, pingAfterRuns } from "./shortOffers.js"
import type { TypeStore } from "./TypeStore.js"

export type Services = Config | BrokerClient | Handshake | RunnerProcess | Shutdown | Events | StateRegistry | BootQueue

type Start = Extract<Decision, { _tag: "Start" }>

/** The free memory, less what the runners that still boot are about to take. */
const memoryLeftMiB: Effect.Effect<number, never, RunnerProcess | StateRegistry> = Effect.gen(function* () {
  const processes = yield* RunnerProcess
  const registry = yield* StateRegistry
  const brokers = yield* registry.brokers
  const booting = brokers.flatMap(typesOf).flatMap(({ runners }) => runners.filter(isBooting))
  const { freeMiB } = yield* processes.memory
  return Math.max(0, freeMiB - BOOTING_RUNNER_MIB * booting.length)
})

/** Inspects the command, and during a backlog the memory, and decides from the state as it then is. */
const reconsider = (
  store: TypeStore,
): Effect.Effect<
  { readonly decision: Decision; readonly state: TypeState },
  never,
  RunnerProcess | StateRegistry | Events
> =>
  Effect.gen(function* () {
    const processes = yield* RunnerProcess
    const startProblem = yield* Effect.match(processes.inspect(store.runner), {
      onFailure: ({ problem }) => problem,
      onSuccess: () => undefined,
    })
    const { waiting } = yield* store.get
    const freeMiB = waiting?.backlogSince === undefined ? Number.POSITIVE_INFINITY : yield* memoryLeftMiB
    const state = yield* store.dispatch({ _tag: "Inspected", startProblem, freeMiB })
    if (startProblem !== undefined && usableRunners(state).length === 0)
      yield* emitFor(store.runner, { _tag: "Unavailable", problem: startProblem })
    const now = yield* Clock.currentTimeMillis
    return { decision: decide(state, now), state }
  })

/** One runner type's cycle. It goes round until it is interrupted. */
export const cycle = (store: TypeStore, pool: Pool): Effect.Effect<never, TokenRefused, Services> =>
  Effect.gen(function* () {
    const broker = yield* brokerSteps(store)

    const awaitStartable = Effect.gen(function* () {
      const { decision, state } = yield* reconsider(store)
      if (reasonOf(decision)?._tag !== "Unavailable") return true
      return yield* Effect.as(store.changed(state, expiryOf(decision)), false)
    }).pipe(Effect.repeat({ until: (isStartable) => isStartable }))

    /** A place and a grant can take long, so the decision has to hold meanwhile, and when they have come. */
    const start = ({ kind, since }: Start, registration: Registration): Effect.Effect<void, TokenRefused, Services> =>
      Effect.gen(function* () {
        const holds = (now: Decision): boolean => now._tag === "Start" && now.kind === kind && now.since === since
        const queue = yield* BootQueue
        const place = yield* queue.claim(since, (behind) => store.dispatch({ _tag: "Queued", behind }))
        const grant = yield* firstOf({
          granted: grantInPlace(store, place, broker.requestGrant(registration)),
          outdated: Effect.as(
            store.until((state, now) => !holds(decide(state, now))),
            undefined,
          ),
        })
        if (grant === undefined) return yield* Effect.asVoid(store.dispatch({ _tag: "GrantGivenUp" }))
        const { decision } = yield* reconsider(store)
        if (holds(decision)) yield* pool.launch(kind, grant)
      }).pipe(Effect.scoped)

    const actOnDecisions = (registration: Registration): Effect.Effect<never, TokenRefused, Services> =>
      Effect.flatMap(reconsider(store), ({ decision, state }) => {
        if (decision._tag === "Start") return start(decision, registration)
        if (decision._tag === "Wait") return store.changed(state, decision.until)
        return makeStandingOffer(store, registration)
      }).pipe(Effect.forever)

    // In a drain the connection stays for as long as a runner does, since only its end shows that the broker has gone.
    const drained = Effect.zipRight(
      store.until((state) => state.link.phase === "draining" && attachedRunners(state).length === 0),
      Effect.fail(new BrokerFault({ kind: "draining", detail: "it is shutting down" })),
    )

    const oneConnection = Effect.gen(function* () {
      // 1. Make no offer that can't be kept.
      yield* awaitStartable
      // 2. Wait for the broker, and register with it.
      const registration = yield* broker.connect
      // 3. Offer, and start runners, until the connection ends. Each runner's own fiber watches it.
      return yield* firstOf({
        launches: actOnDecisions(registration),
        shortOffers: makeShortOffers(store, registration),
        pings: pingAfterRuns(store, registration),
        backlog: reportBacklog(store),
        ended: registration.ended,
        drained,
      })
    }).pipe(Effect.scoped)

    // 4. Start over.
    return yield* Effect.forever(Effect.catchTag(oneConnection, "BrokerFault", broker.recover))
  })
