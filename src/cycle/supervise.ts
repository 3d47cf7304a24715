import * as Clock from "effect/Clock"
import * as Effect from "effect/Effect"
import * as Exit from "effect/Exit"
import * as Fiber from "effect/Fiber"
import * as Option from "effect/Option"
import type * as Redacted from "effect/Redacted"
import type { Config } from "../config/Config.js"
import { onPort, type Runner } from "../config/runners/runner.js"
import { type Events, emitFor } from "../domain/Events.js"
import { STABLE_MS } from "../domain/failure.js"
import { describeExit, endingOf, type History, neverStarted, type Run } from "../domain/run.js"
import { Shutdown } from "../domain/Shutdown.js"
import { ranOutOfTime } from "../domain/stopping.js"
import { makeWatched } from "../lib/watched.js"
import type { CannotStart } from "../runner/executable.js"
import { RunnerProcess } from "../runner/RunnerProcess.js"
import type { Running } from "../runner/running.js"
import { awaitUp, killIfUnresponsive, type Supervised } from "./health.js"
import { awaitEnd, stopWhenDue } from "./stopRunner.js"

/** What a run needs from its pool, and tells it. */
export interface Hooks<A> extends Pick<Supervised, "isBrittle" | "orphaned"> {
  readonly onStart: (running: Running) => Effect.Effect<unknown>
  readonly onUp: (at: number) => Effect.Effect<unknown>
  readonly onStable: Effect.Effect<void, never, Events>
  /** Runs once, however the run ends. */
  readonly onEnd: (run: Run) => Effect.Effect<A, never, Events>
}

/** Starts a runner and watches it until it ends. Interruption kills it. It gives what `onEnd` gives. */
export const supervise = <A>(
  planned: Runner,
  grant: Redacted.Redacted,
  hooks: Hooks<A>,
): Effect.Effect<A, never, RunnerProcess | Config | Shutdown | Events> =>
  Effect.gen(function* () {
    const stageAtLaunch = yield* (yield* Shutdown).stage
    const runner = yield* onUsablePort(planned)
    const startedAt = yield* Clock.currentTimeMillis
    const running = yield* (yield* RunnerProcess).start(runner, grant)
    const history = yield* makeWatched<History>({ wasUp: false })
    const supervised: Supervised = { ...hooks, runner, running, history, startedAt }
    yield* hooks.onStart(running)
    yield* emitFor(runner, { _tag: "Launched", pid: running.pid, isAdded: runner.isAdded })
    const causes = yield* Effect.fork(emitCauses(supervised))

    const followBoot = Effect.gen(function* () {
      const startMs = yield* awaitUp(supervised)
      yield* hooks.onUp(startedAt + startMs)
      yield* emitFor(runner, { _tag: "RunnerUp", startMs })
      yield* Effect.delay(hooks.onStable, Math.max(0, STABLE_MS - startMs))
    })
    const watch = Effect.all([followBoot, killIfUnresponsive(supervised), stopWhenDue(supervised, stageAtLaunch)], {
      concurrency: "unbounded",
    })
    const watched = yield* Effect.raceFirst(awaitEnd(supervised), Effect.zipRight(watch, Effect.never)).pipe(
      Effect.interruptible,
      Effect.exit,
    )
    if (Exit.isFailure(watched)) yield* history.update((before) => ({ killedAs: "killed", ...before }))
    return { run: yield* conclude(supervised, Fiber.await(causes)), watched }
  }).pipe(
    Effect.scoped,
    Effect.catchTag("CannotStart", ({ problem }) => Effect.succeed({ run: neverStarted(problem), watched: Exit.void })),
    // An interruption or a defect goes on only now.
    Effect.flatMap(({ run, watched }) => Effect.zipLeft(hooks.onEnd(run), watched)),
    Effect.uninterruptible,
  )

/** On a port that something else holds, the runner would fail, and that other thing would pass its health checks. */
const onUsablePort = (runner: Runner): Effect.Effect<Runner, CannotStart, RunnerProcess | Events> =>
  Effect.gen(function* () {
    const { isPortTaken, freePort } = yield* RunnerProcess
    if (runner.isAdded) return onPort(runner, yield* freePort(runner))
    if (!(yield* isPortTaken(runner))) return runner
    const instead = yield* freePort(runner)
    yield* emitFor(runner, { _tag: "PortTaken", port: runner.port, instead })
    return onPort(runner, instead)
  })

/** Ends with the runner's output. Brittleness is told by the pool, once a run has ended of it. */
const emitCauses = ({ runner, running }: Supervised): Effect.Effect<void, never, Events> =>
  Effect.gen(function* () {
    for (let next = yield* running.nextSighting; Option.isSome(next); next = yield* running.nextSighting) {
      if (next.value.cause !== "brittle") yield* emitFor(runner, { _tag: "CauseSeen", ...next.value })
    }
  })

const conclude = (
  { runner, running, history, startedAt }: Supervised,
  causesEmitted: Effect.Effect<unknown>,
): Effect.Effect<Run, never, Events> =>
  Effect.gen(function* () {
    const endedAt = yield* Clock.currentTimeMillis
    const { status, lastWords, causes } = yield* Effect.zipLeft(running.finish, causesEmitted)
    const seen = yield* history.get
    const lifetimeMs = endedAt - startedAt
    const ending = endingOf(status, seen, lifetimeMs, runner.idleTimeoutMs)
    const mayBeCutShort =
      ending === "stopped" && ranOutOfTime(endedAt - (seen.signalledAt ?? endedAt), runner.ownClockMs)
    if (mayBeCutShort && !causes.includes("own-clock"))
      yield* emitFor(runner, { _tag: "CauseSeen", cause: "own-clock" })
    return { ending, status: describeExit(status), pid: running.pid, lifetimeMs, wasUp: seen.wasUp, lastWords, causes }
  })
