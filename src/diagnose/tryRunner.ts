import { randomUUID } from "node:crypto"
import * as Clock from "effect/Clock"
import * as Data from "effect/Data"
import * as Effect from "effect/Effect"
import * as Either from "effect/Either"
import * as Option from "effect/Option"
import * as Redacted from "effect/Redacted"
import * as Schedule from "effect/Schedule"
import { quoted } from "../config/findings.js"
import { onPort, type Runner } from "../config/Runner.js"
import { RUNNER_PORT } from "../config/stockVariables.js"
import { VARIABLES } from "../config/variables.js"
import type { KnownCause, LastWords } from "../domain/Run.js"
import { describeExit } from "../log/wording.js"
import { countsOnlyAtEnd, type OutputMatch } from "../outside/outputPatterns.js"
import { forEachMatch, type RunnerHandle } from "../runner/RunnerHandle.js"
import { RunnerProcess } from "../runner/RunnerProcess.js"
import { type Loads, type Plan, runTasks } from "./tasks.js"
import type { Offer, TrialBroker } from "./trialBroker.js"

const OFFER_WITHIN_S = 60
/** A runner makes all its offers at once, so the right one is not far behind a wrong one. */
const OTHER_OFFERS_MS = 2000
const PORT_WITHIN_MS = 5000
/** The time for a runner that has failed its health check to end of it, and say why. */
const CRASH_MS = 1000

export interface Trial {
  /** The time from the runner's start to its first offer. */
  readonly bootMs?: number
  readonly residentBytes?: number | undefined
  /** What came of each task. Empty if the runner got none. */
  readonly loads: Loads
  readonly problem?: string | undefined
  readonly lastWords?: LastWords
  readonly matches: ReadonlyArray<OutputMatch>
}

/** The runner would not serve. `problem` is a whole sentence or two, for the report. */
class WouldNotServe extends Data.TaggedError("WouldNotServe")<{ readonly problem: string }> {}

const wouldNotServe = (problem: string): WouldNotServe => new WouldNotServe({ problem })

const nextOfferFor = (type: string, { nextOffer }: TrialBroker): Effect.Effect<Offer> =>
  Effect.repeat(nextOffer, { until: ({ taskType }) => taskType === type })

const awaitOffer = ({ type }: Runner, handle: RunnerHandle, broker: TrialBroker): Effect.Effect<Offer, WouldNotServe> =>
  Effect.gen(function* () {
    const ended = Effect.flatMap(handle.exit, (status) =>
      wouldNotServe(`It ended with ${describeExit(status)} before it made an offer.`),
    )
    const late = Effect.flatMap(Effect.delay(broker.hasRunner, 1000 * OFFER_WITHIN_S), (isConnected) =>
      wouldNotServe(
        `It ${isConnected ? "connected, but made no offer" : "did not connect to the broker"} in ${OFFER_WITHIN_S} s.`,
      ),
    )
    const first = yield* Effect.raceFirst(broker.nextOffer, Effect.raceFirst(ended, late))
    if (first.taskType === type) return first
    return yield* Effect.timeoutFail(nextOfferFor(type, broker), {
      duration: OTHER_OFFERS_MS,
      onTimeout: () =>
        wouldNotServe(
          `It offers to run ${quoted(first.taskType)} tasks, not ${quoted(type)} ones. Correct "runner-type", or "command" and "args".`,
        ),
    })
  })

const requireHealth = (handle: RunnerHandle): Effect.Effect<void, WouldNotServe> =>
  Effect.retry(handle.checkHealth, {
    schedule: Schedule.upTo(Schedule.spaced(100), PORT_WITHIN_MS),
    while: ({ isClosed }) => Effect.map(handle.groupLives, (lives) => lives && isClosed),
  }).pipe(
    Effect.catchAll(({ cause }) =>
      Effect.flatMap(Effect.timeoutOption(handle.exit, CRASH_MS), (exit) => {
        const next = Option.match(exit, {
          onSome: (status) => `Then it ended with ${describeExit(status)}.`,
          onNone: () => `It has to answer on ${RUNNER_PORT}, at the launcher's ${VARIABLES.runnerHost.name}.`,
        })
        return wouldNotServe(`Its health check failed: ${cause}. ${next}`)
      }),
    ),
  )

const isRecording = ({ preload }: Runner): boolean =>
  preload?._tag === "File" && preload.bootCache._tag === "File" && preload.bootCache.isRecording === true

/** The last match of each cause worth reporting, in the output of a runner that has ended. */
const matchesOf = (handle: RunnerHandle): Effect.Effect<ReadonlyArray<OutputMatch>> =>
  Effect.gen(function* () {
    const byCause = new Map<KnownCause, OutputMatch>()
    yield* forEachMatch(handle, (match) => Effect.sync(() => byCause.set(match.cause, match)))
    return [...byCause.values()].filter(({ cause }) => cause === "crashes-on-probe" || !countsOnlyAtEnd(cause))
  })

/**
 * Starts a runner on a free port, waits for its offer, gives it the tasks of any plan, checks its health, and ends it.
 */
export const tryRunner = (
  runner: Runner,
  broker: TrialBroker,
  plan?: Plan,
): Effect.Effect<Trial, never, RunnerProcess> =>
  Effect.gen(function* () {
    const { freePort, residentBytes, start } = yield* RunnerProcess
    const grant = randomUUID()
    const port = yield* freePort(runner)
    yield* broker.expect(grant)
    const startedAt = yield* Clock.currentTimeMillis
    const handle = yield* start(onPort(runner, port), Redacted.make(grant))

    const serve = (first: Offer): Effect.Effect<Pick<Trial, "bootMs" | "residentBytes" | "loads">> =>
      Effect.gen(function* () {
        const offeredAt = yield* Clock.currentTimeMillis
        const bytesByPid = yield* residentBytes([handle.pid])
        const loads = plan ? yield* runTasks(plan, handle, first, nextOfferFor(runner.type, broker)) : []
        return { bootMs: offeredAt - startedAt, residentBytes: bytesByPid?.get(handle.pid), loads }
      })

    const offer = yield* Effect.either(awaitOffer(runner, handle, broker))
    // The tasks come before the health check, which some runners do not survive.
    const served = Either.isLeft(offer) ? undefined : yield* serve(offer.right)
    const wasLostToTask = served?.loads.some(({ isFatal }) => isFatal)
    const outcome = yield* Effect.either(Effect.zipRight(offer, wasLostToTask ? Effect.void : requireHealth(handle)))

    // A boot cache is written as its runner exits.
    if (isRecording(runner) && handle.preload && Either.isRight(outcome))
      yield* Effect.zipRight(handle.preload.retire, Effect.timeoutOption(handle.exit, 1000 * OFFER_WITHIN_S))
    const { lastWords, causes } = yield* handle.finish
    const matches = yield* matchesOf(handle)
    // The launcher serves with such a runner, by leaving its port alone.
    const diedOnlyOfProbe = Either.isRight(offer) && causes.includes("crashes-on-probe")
    const problem = Either.isLeft(outcome) && !diedOnlyOfProbe ? outcome.left.problem : undefined
    return { loads: [], ...served, problem, lastWords, matches }
  }).pipe(
    Effect.scoped,
    Effect.catchTag("CannotStart", ({ problem }) =>
      Effect.succeed({ problem: `It can't start: ${problem}.`, matches: [], loads: [] }),
    ),
  )
