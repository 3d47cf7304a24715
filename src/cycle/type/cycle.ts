import * as Clock from "effect/Clock"
import * as Effect from "effect/Effect"
import type { BrokerClient } from "../../broker/BrokerClient.js"
import type { Handshake, Registration } from "../../broker/Handshake.js"
import type { Config } from "../../config/Config.js"
import { BOOTING_RUNNER_MIB, type Decision, decide, expiryOf, reasonOf } from "../../domain/decide.js"
import { type Events, emitFor } from "../../domain/Events.js"
import { BrokerFault } from "../../domain/faults.js"
import type { Shutdown } from "../../domain/Shutdown.js"
import { StateRegistry } from "../../domain/StateRegistry.js"
import { isBooting, type Kind, type TypeState, usableRunners } from "../../domain/state.js"
import { BOOT_MS } from "../../domain/waiting.js"
import { firstOf } from "../../lib/firstOf.js"
import { RunnerProcess } from "../../runner/RunnerProcess.js"
import type { BootQueue } from "../brokers/BootQueue.js"
import { brokerSteps, type TokenRefused } from "./brokerSteps.js"
import type { Pool } from "./pool.js"
import { makeShortOffers } from "./shortOffers.js"
import type { TypeStore } from "./TypeStore.js"

export type Services = Config | BrokerClient | Handshake | RunnerProcess | Shutdown | Events | StateRegistry | BootQueue

/** Looks at the command, and during a backlog at the memory, and decides from the state as it then is. */
const reconsider = (
  store: TypeStore,
): Effect.Effect<readonly [Decision, TypeState], never, RunnerProcess | StateRegistry | Events> =>
  Effect.gen(function* () {
    const processes = yield* RunnerProcess
    const startProblem = yield* Effect.match(processes.inspect(store.runner), {
      onFailure: ({ problem }) => problem,
      onSuccess: () => undefined,
    })
    let freeMiB = Number.POSITIVE_INFINITY
    if ((yield* store.get).waiting?.backlogSince !== undefined) {
      const booting = (yield* (yield* StateRegistry).entries).flatMap(({ state }) => state.runners.filter(isBooting))
      freeMiB = Math.max(0, (yield* processes.memory).freeMiB - BOOTING_RUNNER_MIB * booting.length)
    }
    const state = yield* store.tell({ _tag: "Looked", startProblem, freeMiB })
    if (startProblem !== undefined && usableRunners(state).length === 0)
      yield* emitFor(store.runner, { _tag: "Unavailable", problem: startProblem })
    return [decide(state, yield* Clock.currentTimeMillis), state]
  })

/** One runner type's cycle. It goes round until it is interrupted. */
export const cycle = (store: TypeStore, pool: Pool): Effect.Effect<never, TokenRefused, Services> =>
  Effect.gen(function* () {
    const broker = yield* brokerSteps(store)

    const awaitStartable = Effect.gen(function* () {
      const [decision, state] = yield* reconsider(store)
      if (reasonOf(decision)?._tag !== "Unavailable") return true
      return yield* Effect.as(store.changed(state, expiryOf(decision)), false)
    }).pipe(Effect.repeat({ until: (isStartable) => isStartable }))

    /** A turn and a grant can take long, so the decision has to hold meanwhile, and when they have come. */
    const start = (kind: Kind): Effect.Effect<void, TokenRefused, Services> =>
      Effect.gen(function* () {
        const holds = (decision: Decision): boolean => decision._tag === "Start" && decision.kind === kind
        const needless = store.until((state, now) => !holds(decide(state, now)))
        const grant = yield* firstOf({ granted: broker.requestGrant(kind), needless: Effect.as(needless, undefined) })
        if (grant === undefined) yield* store.tell({ _tag: "GrantGivenUp" })
        else if (holds((yield* reconsider(store))[0])) yield* pool.launch(kind, grant)
        // The turn lasts for the boot, during which there is nothing else to decide.
        yield* Effect.timeoutOption(
          store.until((state) => !usableRunners(state).some(isBooting)),
          BOOT_MS,
        )
      }).pipe(Effect.scoped)

    const actOnDecisions = (registration: Registration): Effect.Effect<never, TokenRefused, Services> =>
      Effect.flatMap(reconsider(store), ([decision, state]) => {
        if (decision._tag === "Start") return start(decision.kind)
        if (decision._tag === "Wait") return store.changed(state, decision.until)
        return Effect.zipRight(store.tell({ _tag: "OfferMade" }), registration.offer("for ever"))
      }).pipe(Effect.forever)

    // In a drain it stays for as long as a runner does: only the connection's end shows that the broker has gone.
    const drained = Effect.zipRight(
      store.until((state) => state.link.phase === "draining" && usableRunners(state).length === 0),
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
        ended: registration.ended,
        drained,
      })
    }).pipe(Effect.scoped)

    // 4. Start over.
    return yield* Effect.forever(Effect.catchTag(oneConnection, "BrokerFault", broker.recover))
  })
