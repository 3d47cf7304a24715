import * as Clock from "effect/Clock"
import * as Effect from "effect/Effect"
import * as Exit from "effect/Exit"
import * as Fiber from "effect/Fiber"
import type * as Redacted from "effect/Redacted"
import type { Config } from "../../config/Config.js"
import { hasRejectionMode } from "../../config/command.js"
import { onPort, type Runner } from "../../config/Runner.js"
import { type Events, emitFor } from "../../domain/Events.js"
import { Account, CLOSE_CODES } from "../../domain/runner/account.js"
import { countsOnlyAtEnd } from "../../domain/runner/outputPatterns.js"
import {
  describeExit,
  diedOfSigkill,
  diedOfStopSignal,
  endingOf,
  isCrash,
  looksIdle,
  neverStarted,
  type Run,
} from "../../domain/runner/RunFacts.js"
import { isBooting, type RunnerState } from "../../domain/runner/RunnerState.js"
import { STABLE_MS } from "../../domain/runner/verdict.js"
import { Shutdown } from "../../domain/Shutdown.js"
import { isTimeUp } from "../../domain/stopStages.js"
import { seemsToWork } from "../../domain/type/backlog.js"
import type { TypeState } from "../../domain/type/TypeState.js"
import { firstOf } from "../../lib/effects.js"
import type { CannotStart } from "../../runner/executable.js"
import { forEachMatch } from "../../runner/RunnerHandle.js"
import { RunnerProcess } from "../../runner/RunnerProcess.js"
import type { TypeStore } from "../type/TypeStore.js"
import { followPreload, reportLongBlocks } from "./followPreload.js"
import { awaitUp, killIfUnresponsive } from "./healthChecks.js"
import type { LivingRunner } from "./LivingRunner.js"
import { countMemoryKills, type MemoryKills } from "./memoryKills.js"
import { followReconnects, lookForConnection } from "./ownConnection.js"
import { countProcessLimitHits } from "./processLimit.js"
import { awaitEnd, stopWhenDue } from "./stopRunner.js"

/** Starts a runner, watches it until it ends, and dispatches that fact however it ends. Interruption kills it. */
export const superviseRunner = (
  planned: Runner,
  grant: Redacted.Redacted,
  store: TypeStore,
  id: symbol,
): Effect.Effect<void, never, RunnerProcess | Config | Shutdown | Events> =>
  Effect.gen(function* () {
    const shutdown = yield* Shutdown
    const processes = yield* RunnerProcess
    const stageAtLaunch = yield* shutdown.stage
    const runner = yield* onUsablePort(planned)
    const startedAt = yield* Clock.currentTimeMillis
    const memoryKills = yield* countMemoryKills
    const reportProcessLimit = yield* countProcessLimitHits(runner)
    const { crashesOnProbe, announcesIdleExit } = yield* store.get
    const handle = yield* processes.start(runner, grant)
    // The runner is among its type's until this fiber dispatches its end.
    const ownOf = ({ runners }: TypeState): RunnerState => runners.find((each) => each.id === id) as RunnerState
    const dispatch: LivingRunner["dispatch"] = (fact) => store.dispatch({ ...fact, id })
    const account = new Account()
    const living: LivingRunner = {
      runner,
      handle,
      account,
      state: Effect.map(store.get, ownOf),
      until: (test) => store.until((state) => test(ownOf(state), state)),
      startedAt,
      dispatch,
      crashesOnProbe: crashesOnProbe || (runner.preload?._tag === "File" && runner.preload.mayCrashOnProbe),
      announcesIdleExit,
      reportProcessLimit,
    }
    const process = { ...handle, taskCount: () => account.size }
    yield* dispatch({ _tag: "Started", process, hasPreload: handle.preload !== undefined })
    const listening = yield* Effect.forEach([emitCauses(living), followPreload(living)], Effect.fork)

    const watched = yield* firstOf({
      end: awaitEnd(living),
      boot: Effect.zipRight(followBoot(living), Effect.never),
      blocks: reportLongBlocks(living),
      reconnects: followReconnects(living),
      memory: memoryKills.watch,
      health: Effect.zipRight(killIfUnresponsive(living), Effect.never),
      stop: Effect.zipRight(stopWhenDue(living, stageAtLaunch), Effect.never),
    }).pipe(Effect.interruptible, Effect.exit)
    if (Exit.isFailure(watched)) yield* dispatch({ _tag: "Killing", as: "killed" })
    const run = yield* conclude(living, memoryKills, Fiber.awaitAll(listening))
    return { run, watched }
  }).pipe(
    Effect.scoped,
    Effect.catchTag("CannotStart", ({ problem }) => Effect.succeed({ run: neverStarted(problem), watched: Exit.void })),
    // An interruption or a defect goes on only now.
    Effect.flatMap(({ run, watched }) => Effect.zipRight(store.dispatch({ _tag: "Ended", id, run }), watched)),
    Effect.uninterruptible,
  )

/** Records from outside what no preload has told of the boot, and then that the runner seems to work. */
const followBoot = (living: LivingRunner): Effect.Effect<void> =>
  Effect.gen(function* () {
    const { state, until, dispatch, startedAt } = living
    yield* until((own) => !isBooting(own) || !own.hasPreload)
    const own = yield* state
    if (isBooting(own)) {
      const startMs = yield* awaitUp(living)
      yield* dispatch({ _tag: "Up", startMs })
      yield* lookForConnection(living)
    }
    const now = yield* Clock.currentTimeMillis
    yield* Effect.sleep(Math.max(0, startedAt + STABLE_MS - now))
    yield* until((later, type) => seemsToWork(type, later))
    yield* dispatch({ _tag: "Stable" })
  })

/** On a port that something else holds, the runner would fail, and that other thing would pass its health checks. */
const onUsablePort = (runner: Runner): Effect.Effect<Runner, CannotStart, RunnerProcess | Events> =>
  Effect.gen(function* () {
    const { isPortTaken, freePort } = yield* RunnerProcess
    if (runner.takesFreePort) return yield* Effect.map(freePort(runner), (port) => onPort(runner, port))
    const isTaken = yield* isPortTaken(runner)
    if (!isTaken) return runner
    const instead = yield* freePort(runner)
    yield* emitFor(runner, { _tag: "PortTaken", port: runner.port, instead })
    return onPort(runner, instead)
  })

/** Emits each known cause that the runner prints, until its output ends. */
const emitCauses = ({
  runner,
  handle,
  account,
  state,
  startedAt,
}: LivingRunner): Effect.Effect<void, never, Events> => {
  let hasRegistered = false
  return forEachMatch(handle, (match) =>
    Effect.gen(function* () {
      hasRegistered ||= match.cause === "registered"
      if (countsOnlyAtEnd(match.cause)) return
      const now = yield* Clock.currentTimeMillis
      const { firstTasks, hasPreload } = yield* state
      if (hasPreload && match.cause === "stray-rejection") return
      const wasLetIn = firstTasks === "taken" || hasRegistered
      yield* emitFor(runner, {
        _tag: "CauseSeen",
        ...match,
        afterMs: now - startedAt,
        wasLetIn,
        tasks: account.tasks,
      })
    }),
  )
}

/** Gathers the facts of a run that has ended. */
const conclude = (
  { runner, handle, account, state, startedAt, crashesOnProbe, announcesIdleExit, reportProcessLimit }: LivingRunner,
  memoryKills: MemoryKills,
  allHeard: Effect.Effect<unknown>,
): Effect.Effect<Run, never, Events | Shutdown> =>
  Effect.gen(function* () {
    const endedAt = yield* Clock.currentTimeMillis
    const { status, lastWords, causes } = yield* Effect.zipLeft(handle.finish, allHeard)
    const history = yield* state
    const lifetimeMs = endedAt - startedAt
    const isOldEnough = runner.idleTimeoutMs > 0 && lifetimeMs >= runner.idleTimeoutMs
    const isIdle = isOldEnough && looksIdle(status, causes, announcesIdleExit)
    const testimony = history.hasPreload ? account.testimony : undefined
    const shutdown = yield* Shutdown
    const stage = yield* shutdown.stage
    const hasLeftAsTold = history.isRetiring === true && (status.code === 0 || causes.includes("idle"))
    const hasLeftWithBroker = stage !== "serving" && testimony?.closeCode === CLOSE_CODES.goingAway
    const hasRetired = (hasLeftAsTold || hasLeftWithBroker) && account.size === 0
    const ending = endingOf(status, history, { isIdle, hasRetired })
    for (const { names, acceptedAt } of account.clear())
      yield* emitFor(runner, { _tag: "TaskEnded", outcome: "lost", durationMs: endedAt - acceptedAt, names })
    const hasMemoryKill = yield* memoryKills.hasRisen
    if (isCrash({ ending })) yield* reportProcessLimit
    return {
      ending,
      status: describeExit(status),
      pid: handle.pid,
      lifetimeMs,
      wasUp: history.upAt !== undefined,
      wasConnected: history.wasConnected,
      wasProbed: !crashesOnProbe && !history.hasPreload,
      usedAllItsTime:
        history.signalledAt === undefined ? undefined : isTimeUp(endedAt - history.signalledAt, runner.stopTimeoutMs),
      diedOfStopSignal: diedOfStopSignal(status),
      wasKilledForMemory: isCrash({ ending }) && diedOfSigkill(status) ? hasMemoryKill : undefined,
      hasRejectionMode: hasRejectionMode(runner),
      isShared: runner.isShared,
      lastWords,
      causes,
      testimony,
    }
  })
