// The fiber of one runner type at one broker: it connects, offers, and starts runners, until the launcher stops.

import * as Clock from "effect/Clock"
import * as Effect from "effect/Effect"
import * as ExecutionStrategy from "effect/ExecutionStrategy"
import * as Scope from "effect/Scope"
import type { BrokerClient } from "../broker/BrokerClient.js"
import type { Handshake, Registration } from "../broker/Handshake.js"
import type { Config } from "../config/Config.js"
import { asPlanned } from "../config/Runner.js"
import { BrokerFault } from "../domain/BrokerFault.js"
import { StateRegistry, typesOf } from "../domain/BrokerState.js"
import { hasBacklog } from "../domain/backlog.js"
import { type Decision, decide, expiryOf, isDone, planLaunch, reasonOf } from "../domain/decide.js"
import { type Events, emitFor } from "../domain/Events.js"
import type { Policy } from "../domain/policy.js"
import { isUp } from "../domain/RunnerState.js"
import type { Shutdown } from "../domain/Shutdown.js"
import { attachedRunners, livingRunners, type TypeState, usableRunners } from "../domain/TypeState.js"
import { firstOf } from "../lib/effects.js"
import { RunnerProcess } from "../runner/RunnerProcess.js"
import { type LinkSteps, makeLinkSteps, type TokenRefused } from "./link.js"
import { makeShortOffers, makeStandingOffer, reportBacklog } from "./offers.js"
import { stopOnFatal } from "./stopping.js"
import type { TypeStore } from "./stores.js"
import { superviseRunner } from "./superviseRunner.js"

export type Services = Config | BrokerClient | Handshake | RunnerProcess | Shutdown | Events | StateRegistry

type Start = Extract<Decision, { _tag: "Start" }>

/** Ends with nothing left open. Even after a fatal error, the type's runners get their time first. */
export const serveType = (store: TypeStore): Effect.Effect<void, TokenRefused, Services> =>
  Effect.gen(function* () {
    // The runners' fibers outlive each connection. Closing their scope kills the runners that are left.
    const runnerScope = yield* Effect.scopeWith((outer) => Scope.fork(outer, ExecutionStrategy.parallel))
    const done = store.until((state, now, broker) => state.stage === "forced" || isDone(state, now, broker))
    const served = yield* Effect.exit(stopOnFatal(firstOf({ cycle: cycle(store, runnerScope), done }), store.runner))
    yield* store.until((state) => state.stage === "forced" || livingRunners(state).length === 0)
    yield* served
  }).pipe(Effect.scoped, Effect.ensuring(store.dispatch({ _tag: "Finished" })))

/** Goes round until it is interrupted. */
const cycle = (store: TypeStore, runnerScope: Scope.Scope): Effect.Effect<never, TokenRefused, Services> =>
  Effect.gen(function* () {
    const link = yield* makeLinkSteps(store)

    const actOnDecisions = (registration: Registration): Effect.Effect<never, TokenRefused, Services> =>
      Effect.flatMap(reconsider(store), ({ decision, state }): Effect.Effect<unknown, TokenRefused, Services> => {
        switch (decision._tag) {
          case "Offer":
            return makeStandingOffer(store, registration)
          case "Start":
            return startRunner(store, link, decision, runnerScope)
          case "Wait":
            return store.changed(state, decision.until)
        }
      }).pipe(Effect.forever)

    // In a drain the connection stays for as long as a runner does, since only its end shows that the broker has gone.
    const drained = Effect.zipRight(
      store.until((state) => state.link.phase === "draining" && attachedRunners(state).length === 0),
      Effect.fail(new BrokerFault({ kind: "draining", detail: "it is shutting down" })),
    )

    const oneConnection = Effect.gen(function* () {
      // 1. Make no offer that can't be kept.
      yield* awaitStartable(store)
      // 2. Wait for the broker, and register with it.
      const registration = yield* link.connect
      // 3. Offer, and start runners, until the connection ends. Each runner's own fiber watches it.
      return yield* firstOf({
        launches: actOnDecisions(registration),
        shortOffers: makeShortOffers(store, registration),
        backlog: reportBacklog(store),
        ended: registration.ended,
        drained,
      })
    }).pipe(Effect.scoped)

    // 4. Start over.
    return yield* Effect.forever(Effect.catchTag(oneConnection, "BrokerFault", link.recover))
  })

const awaitStartable = (store: TypeStore): Effect.Effect<void, never, Services> =>
  Effect.gen(function* () {
    while (true) {
      const { decision, state } = yield* reconsider(store)
      if (reasonOf(decision)?._tag !== "Unavailable") return
      yield* store.changed(state, expiryOf(decision))
    }
  })

/** Inspects the command, and during a backlog the memory, and decides from the state as it then is. */
const reconsider = (
  store: TypeStore,
): Effect.Effect<{ readonly decision: Decision; readonly state: TypeState }, never, Services> =>
  Effect.gen(function* () {
    const processes = yield* RunnerProcess
    const startProblem = yield* Effect.match(processes.inspect(store.runner), {
      onFailure: ({ problem }) => problem,
      onSuccess: () => undefined,
    })
    const before = yield* store.get
    const freeMiB = hasBacklog(before) ? yield* memoryLeftMiB(before.policy) : Number.POSITIVE_INFINITY
    const state = yield* store.dispatch({ _tag: "Inspected", startProblem, freeMiB })
    if (startProblem !== undefined && usableRunners(state).length === 0)
      yield* emitFor(store.runner, { _tag: "Unavailable", problem: startProblem })
    const now = yield* Clock.currentTimeMillis
    return { decision: decide(state, now), state }
  })

/** The free memory, less what the runners that still boot are about to take. */
const memoryLeftMiB = ({ bootingRunnerMiB }: Policy): Effect.Effect<number, never, Services> =>
  Effect.gen(function* () {
    const processes = yield* RunnerProcess
    const registry = yield* StateRegistry
    const brokers = yield* registry.brokers
    const booting = brokers
      .flatMap(typesOf)
      .flatMap(livingRunners)
      .filter((runner) => !isUp(runner))
    const { freeMiB } = yield* processes.memory
    return Math.max(0, freeMiB - bootingRunnerMiB * booting.length)
  })

/** Gets a grant, and forks the runner's fiber. That can take long, so the decision has to hold throughout. */
const startRunner = (
  store: TypeStore,
  link: LinkSteps,
  { kind, since }: Start,
  runnerScope: Scope.Scope,
): Effect.Effect<unknown, TokenRefused, Services> =>
  Effect.gen(function* () {
    const { gate } = store.broker
    const holds = (now: Decision): boolean => now._tag === "Start" && now.kind === kind && now.since === since
    const outdated = store.until((state, now) => !holds(decide(state, now)))
    const grant = yield* firstOf({
      granted: gate.grantInTurn(store, since, link.requestGrant),
      outdated: Effect.as(outdated, undefined),
    })
    if (grant === undefined) return yield* store.dispatch({ _tag: "GrantGivenUp" })
    const { decision, state } = yield* reconsider(store)
    if (!holds(decision)) return undefined

    const id = Symbol()
    const runner = asPlanned(store.runner, planLaunch(kind, state))
    const booted = store.until((later) => !livingRunners(later).some((each) => each.id === id && !isUp(each)))
    const launch = Effect.all([
      store.dispatch({ _tag: "Launching", id, kind }),
      Effect.forkScoped(stopOnFatal(superviseRunner(store, link, { id, runner, grant }), runner)),
      gate.countBoot(booted),
    ])
    return yield* Effect.uninterruptible(Scope.extend(launch, runnerScope))
  }).pipe(Effect.scoped)
