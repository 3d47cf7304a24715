import * as Effect from "effect/Effect"
import * as Schedule from "effect/Schedule"
import { Config } from "../config/Config.js"
import type { BrokerState } from "../domain/broker/BrokerState.js"
import { typesOf } from "../domain/broker/reachability.js"
import { type Events, emit } from "../domain/Events.js"
import { Shutdown } from "../domain/Shutdown.js"
import { StateRegistry } from "../domain/StateRegistry.js"
import { lastCallMs, stopDeadlineMs } from "../domain/stopStages.js"
import { isConnected, type TypeState } from "../domain/type/TypeState.js"

/** The first report of a slow stop comes well before Docker's default of 10 s, after which it kills the container. */
const REPORT_AFTER_MS = 3000
const REPORT_EVERY_MS = 15_000

const emitWhatIsLeft = Effect.gen(function* () {
  const registry = yield* StateRegistry
  const shutdown = yield* Shutdown
  const brokers = yield* registry.brokers
  const stage = yield* shutdown.stage
  const count = (test: (type: TypeState, broker: BrokerState) => boolean): number =>
    brokers.filter(
      (broker) => stage === "draining" && typesOf(broker).some((type) => !type.hasStopped && test(type, broker)),
    ).length
  const up = count(({ link }) => link.phase === "connected")
  const unreached = count((type, { hasNoMoreTasks }) => !isConnected(type) && !hasNoMoreTasks)
  const runners = brokers.flatMap(typesOf).flatMap((type) => type.runners).length
  yield* emit({ _tag: "StillStopping", up, unreached, runners })
})

/** From the first request to stop, reports how stopping goes, and forces it at the deadline. */
export const keepDeadline: Effect.Effect<void, never, Config | Shutdown | Events | StateRegistry> = Effect.gen(
  function* () {
    const shutdown = yield* Shutdown
    const { settings, runners } = yield* Config
    const deadlineMs = stopDeadlineMs(settings)
    const requests = yield* shutdown.reached("draining")
    const [cause = "SIGTERM"] = requests.causes
    yield* emit({ _tag: "StopRequested", cause, deadlineMs })
    if (runners.some(({ preload }) => preload?._tag === "File"))
      yield* Effect.forkScoped(Effect.delay(shutdown.request("the last call"), lastCallMs(settings)))
    yield* Effect.forkScoped(Effect.delay(shutdown.request("the deadline"), deadlineMs))
    yield* Effect.forkScoped(
      Effect.delay(Effect.repeat(emitWhatIsLeft, Schedule.spaced(REPORT_EVERY_MS)), REPORT_AFTER_MS),
    )
    const { causes } = yield* shutdown.reached("forced")
    yield* emit({ _tag: "StopForced", cause: causes.includes("the deadline") ? "deadline" : "second signal" })
  },
).pipe(Effect.scoped)
