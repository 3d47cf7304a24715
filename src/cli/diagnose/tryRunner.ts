import { randomUUID } from "node:crypto"
import * as Clock from "effect/Clock"
import * as Effect from "effect/Effect"
import * as Either from "effect/Either"
import * as Option from "effect/Option"
import * as Redacted from "effect/Redacted"
import * as Schedule from "effect/Schedule"
import { quoted } from "../../config/findings.js"
import { onPort, type Runner } from "../../config/runners/runner.js"
import { RUNNER_PORT } from "../../config/variables/stock.js"
import { VARIABLES } from "../../config/variables/variables.js"
import type { Sighting } from "../../domain/causes.js"
import { describeExit, type LastWords } from "../../domain/run.js"
import { residentBytesOf } from "../../runner/proc.js"
import { RunnerProcess } from "../../runner/RunnerProcess.js"
import type { Running } from "../../runner/running.js"
import type { TrialBroker } from "./trialBroker.js"

const OFFER_WITHIN_S = 60
/** A runner makes all its offers at once, so the right one is not far behind a wrong one. */
const OTHER_OFFERS_MS = 2000
const PORT_WITHIN_MS = 5000
/** The time for a runner that has failed its health check to end of it, and say why. */
const CRASH_MS = 1000

export interface Trial {
  /** From its start to its first offer. */
  readonly bootMs?: number
  readonly residentBytes?: number | undefined
  readonly problem?: string | undefined
  readonly lastWords?: LastWords
  readonly sightings: ReadonlyArray<Sighting>
}

const awaitOffer = ({ type }: Runner, running: Running, broker: TrialBroker): Effect.Effect<void, string> =>
  Effect.gen(function* () {
    const ended = Effect.flatMap(running.exit, (status) =>
      Effect.fail(`It ended with ${describeExit(status)} before it made an offer.`),
    )
    const late = Effect.flatMap(Effect.delay(broker.hasRunner, 1000 * OFFER_WITHIN_S), (isConnected) =>
      Effect.fail(
        `It ${isConnected ? "connected, but made no offer" : "did not connect to the broker"} in ${OFFER_WITHIN_S} s.`,
      ),
    )
    const first = yield* Effect.raceFirst(broker.nextOffer, Effect.raceFirst(ended, late))
    if (first === type) return
    yield* Effect.timeoutFail(Effect.repeat(broker.nextOffer, { until: (other) => other === type }), {
      duration: OTHER_OFFERS_MS,
      onTimeout: () =>
        `It offers to run ${quoted(first)} tasks, not ${quoted(type)} ones. Correct "runner-type", or "command" and "args".`,
    })
  })

const checkHealth = (running: Running): Effect.Effect<void, string> =>
  Effect.retry(running.checkHealth, {
    schedule: Schedule.upTo(Schedule.spaced(100), PORT_WITHIN_MS),
    while: ({ isClosed }) => Effect.map(running.groupLives, (lives) => lives && isClosed),
  }).pipe(
    Effect.catchAll(({ cause }) =>
      Effect.flatMap(Effect.timeoutOption(running.exit, CRASH_MS), (exit) => {
        const next = Option.match(exit, {
          onSome: (status) => `Then it ended with ${describeExit(status)}.`,
          onNone: () => `It has to answer on ${RUNNER_PORT}, at the launcher's ${VARIABLES.runnerHost.name}.`,
        })
        return Effect.fail(`Its health check failed: ${cause}. ${next}`)
      }),
    ),
  )

/** Starts a runner on a free port, waits for its offer, checks its health, and ends it. */
export const tryRunner = (runner: Runner, broker: TrialBroker): Effect.Effect<Trial, never, RunnerProcess> =>
  Effect.gen(function* () {
    const { freePort, start } = yield* RunnerProcess
    const [grant, port] = [randomUUID(), yield* freePort(runner)]
    yield* broker.expect(grant)
    const startedAt = yield* Clock.currentTimeMillis
    const running = yield* start(onPort(runner, port), Redacted.make(grant))

    const offer = yield* Effect.either(awaitOffer(runner, running, broker))
    const figures = Either.isRight(offer) && {
      bootMs: (yield* Clock.currentTimeMillis) - startedAt,
      residentBytes: residentBytesOf(running.pid),
    }
    const outcome = yield* Effect.either(Effect.zipRight(offer, checkHealth(running)))

    const { lastWords, causes } = yield* running.finish
    const sightings = (yield* Effect.forEach(causes, () => running.nextSighting)).flatMap(Option.toArray)
    // The launcher serves with such a runner, by leaving its port alone.
    const isOnlyBrittle = Either.isRight(offer) && causes.includes("brittle")
    const problem = Either.isLeft(outcome) && !isOnlyBrittle ? outcome.left : undefined
    return { ...figures, problem, lastWords, sightings }
  }).pipe(
    Effect.scoped,
    Effect.catchTag("CannotStart", ({ problem }) =>
      Effect.succeed({ problem: `It can't start: ${problem}.`, sightings: [] }),
    ),
  )
