import * as Clock from "effect/Clock"
import * as Duration from "effect/Duration"
import * as Effect from "effect/Effect"
import * as Schedule from "effect/Schedule"
import { BrokerClient } from "../../broker/BrokerClient.js"
import { Config } from "../../config/Config.js"
import { BrokerFault } from "../../domain/broker/BrokerFault.js"
import { isWaiting, pollGapMs, typesOf } from "../../domain/broker/reachability.js"
import type { RunnerState } from "../../domain/runner/RunnerState.js"
import { StateRegistry } from "../../domain/StateRegistry.js"
import { meansGone } from "../../domain/stopStages.js"
import { bootEndOf } from "../../domain/type/backlog.js"
import { attachedRunners, isConnected } from "../../domain/type/TypeState.js"
import { UnlimitedRetry } from "../retry.js"
import type { BrokerStore } from "./BrokerStore.js"

/** An address that no name gives may be a stranger's by now, so no new connection goes to it. */
export const requireListed = (isListed: boolean): Effect.Effect<void, BrokerFault> =>
  isListed ? Effect.void : new BrokerFault({ kind: "unlisted", detail: "no name gives its address any more" })

/** Whether a runner still has its own connection after that fault. Undefined where that can't be seen. */
const isStillConnected = ({ process }: RunnerState, fault: BrokerFault): Effect.Effect<boolean | undefined> =>
  fault.kind === "going-away" ? Effect.succeed(false) : (process?.isConnected ?? Effect.succeed(undefined))

/**
 * Marks the runners whose broker has gone, among the types with no connection. A draining broker refuses too, and so may
 * a proxy in front of a live one. A runner's own connection shows both.
 */
export const findOrphans = (store: BrokerStore, fault: BrokerFault): Effect.Effect<void> =>
  Effect.gen(function* () {
    if (!meansGone(fault)) return
    const { types } = yield* store.get
    for (const [type, own] of types) {
      for (const runner of isConnected(own) ? [] : attachedRunners(own)) {
        // A broker that is only unlisted may well let in a runner that still boots.
        const now = yield* Clock.currentTimeMillis
        if (fault.kind === "unlisted" && now < bootEndOf(runner)) continue
        const hasConnection = yield* isStillConnected(runner, fault)
        // That no name gives the address shows nothing of the broker, so the kernel has to show the runner's loss.
        if (hasConnection ?? fault.kind === "unlisted") continue
        yield* store.dispatch({ _tag: "OfType", type, fact: { _tag: "BrokerGone", id: runner.id, fault } })
      }
    }
  })

/** The one wait for a broker that all its types share: whenever any is waiting, this polls until there is an answer. */
export const pollWhenWanted = (
  store: BrokerStore,
): Effect.Effect<never, never, Config | BrokerClient | StateRegistry> =>
  Effect.gen(function* () {
    const { settings } = yield* Config
    const { brokers } = yield* StateRegistry
    const client = yield* BrokerClient
    const { readinessPollMs } = settings
    const { checkReady } = client.at(store.broker.uri)
    const pace =
      readinessPollMs === undefined
        ? Schedule.modifyDelayEffect(UnlimitedRetry, (_, delay) =>
            Effect.map(brokers, (all) => Duration.max(delay, pollGapMs(all))),
          )
        : Schedule.spaced(readinessPollMs)
    const poll = Effect.flatMap(store.get, ({ isListed }) => Effect.zipRight(requireListed(isListed), checkReady)).pipe(
      Effect.tapError((fault) =>
        Effect.zipRight(store.dispatch({ _tag: "PollFailed", fault }), findOrphans(store, fault)),
      ),
    )
    while (true) {
      yield* store.until((state) => typesOf(state).some(isWaiting))
      yield* Effect.orDie(Effect.retry(poll, pace))
      yield* store.dispatch({ _tag: "PollAnswered" })
    }
  })
