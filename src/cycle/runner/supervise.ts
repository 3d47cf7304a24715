import * as Clock from "effect/Clock"
import * as Effect from "effect/Effect"
import * as Exit from "effect/Exit"
import * as Fiber from "effect/Fiber"
import * as Option from "effect/Option"
import type * as Redacted from "effect/Redacted"
import type { Config } from "../../config/Config.js"
import { hasRejectionMode } from "../../config/runners/rejections.js"
import { onPort, type Runner } from "../../config/runners/runner.js"
import { isToldAtEnd, mayBeRejection } from "../../domain/causes.js"
import { type Events, emitFor } from "../../domain/Events.js"
import { STABLE_MS } from "../../domain/failure.js"
import {
  describeExit,
  diedOfSigkill,
  endingOf,
  type History,
  isCrash,
  neverStarted,
  type Run,
} from "../../domain/run.js"
import { Shutdown } from "../../domain/Shutdown.js"
import { ranOutOfTime } from "../../domain/stopping.js"
import { firstOf } from "../../lib/firstOf.js"
import { makeWatched } from "../../lib/watched.js"
import type { CannotStart } from "../../runner/executable.js"
import { RunnerProcess } from "../../runner/RunnerProcess.js"
import type { Ledger } from "../type/TypeStore.js"
import { awaitUp, killIfUnresponsive, type Supervised } from "./health.js"
import { countMemoryKills, type MemoryKills } from "./memoryKills.js"
import { awaitEnd, stopWhenDue } from "./stop.js"
import { watchForStuck } from "./stuck.js"

/** Starts the runner of a member, watches it until it ends, and tells of that however it ends. Interruption kills it. */
export const supervise = (
  planned: Runner,
  grant: Redacted.Redacted,
  ledger: Ledger,
  id: symbol,
): Effect.Effect<Run, never, RunnerProcess | Config | Shutdown | Events> =>
  Effect.gen(function* () {
    const stageAtLaunch = yield* (yield* Shutdown).stage
    const runner = yield* onUsablePort(planned)
    const [startedAt, memoryKills] = [yield* Clock.currentTimeMillis, yield* countMemoryKills]
    const running = yield* (yield* RunnerProcess).start(runner, grant)
    const history = yield* makeWatched<History>({ wasUp: false })
    const tell: Supervised["tell"] = (fact) => ledger.tell({ ...fact, id })
    const supervised: Supervised = {
      runner,
      running,
      history,
      startedAt,
      tell,
      isBrittle: Effect.map(ledger.get, ({ isBrittle }) => isBrittle),
      orphaned: ledger.until(({ members }) => members.some((member) => member.id === id && member.isOrphan)),
    }
    yield* tell({ _tag: "Started", process: running })
    const causes = yield* Effect.fork(emitCauses(supervised))

    const followBoot = Effect.gen(function* () {
      const startMs = yield* awaitUp(supervised)
      yield* tell({ _tag: "Up", startMs })
      yield* Effect.fork(Effect.delay(tell({ _tag: "Stable" }), Math.max(0, STABLE_MS - startMs)))
      return yield* watchForStuck(supervised)
    })
    const watched = yield* firstOf({
      end: awaitEnd(supervised),
      followBoot,
      memory: memoryKills.watch,
      health: Effect.zipRight(killIfUnresponsive(supervised), Effect.never),
      stop: Effect.zipRight(stopWhenDue(supervised, stageAtLaunch), Effect.never),
    }).pipe(Effect.interruptible, Effect.exit)
    if (Exit.isFailure(watched)) yield* history.update((before) => ({ killedAs: "killed", ...before }))
    return { run: yield* conclude(supervised, memoryKills, Fiber.await(causes)), watched }
  }).pipe(
    Effect.scoped,
    Effect.catchTag("CannotStart", ({ problem }) => Effect.succeed({ run: neverStarted(problem), watched: Exit.void })),
    // An interruption or a defect goes on only now.
    Effect.flatMap(({ run, watched }) =>
      ledger.tell({ _tag: "Ended", id, run }).pipe(Effect.zipRight(watched), Effect.as(run)),
    ),
    Effect.uninterruptible,
  )

/** On a port that something else holds, the runner would fail, and that other thing would pass its health checks. */
const onUsablePort = (runner: Runner): Effect.Effect<Runner, CannotStart, RunnerProcess | Events> =>
  Effect.gen(function* () {
    const { isPortTaken, freePort } = yield* RunnerProcess
    if (runner.takesFreePort) return onPort(runner, yield* freePort(runner))
    if (!(yield* isPortTaken(runner))) return runner
    const instead = yield* freePort(runner)
    yield* emitFor(runner, { _tag: "PortTaken", port: runner.port, instead })
    return onPort(runner, instead)
  })

/** Ends with the runner's output. */
const emitCauses = ({ runner, running, startedAt }: Supervised): Effect.Effect<void, never, Events> =>
  Effect.gen(function* () {
    for (let next = yield* running.nextSighting; Option.isSome(next); next = yield* running.nextSighting) {
      const afterMs = (yield* Clock.currentTimeMillis) - startedAt
      const wasConnected = yield* running.inbox.wasConnected
      if (!isToldAtEnd(next.value.cause))
        yield* emitFor(runner, { _tag: "CauseSeen", ...next.value, afterMs, wasConnected })
    }
  })

const conclude = (
  { runner, running, history, startedAt }: Supervised,
  memoryKills: MemoryKills,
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
    const { wasUp } = seen
    if (ending === "error" && wasUp && !hasRejectionMode(runner) && mayBeRejection(causes))
      yield* emitFor(runner, { _tag: "CauseSeen", cause: "fatal-rejection" })
    const hasRisen = yield* memoryKills.look
    const run = { ending, status: describeExit(status), pid: running.pid, lifetimeMs, wasUp, lastWords, causes }
    return isCrash(run) && diedOfSigkill(status) ? { ...run, wasKilledForMemory: hasRisen } : run
  })
