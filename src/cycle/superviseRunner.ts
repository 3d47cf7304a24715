// The life of one runner, in its own fiber: boot, serve, exit, ask the broker, verdict.

import * as Clock from "effect/Clock"
import * as Effect from "effect/Effect"
import * as Exit from "effect/Exit"
import * as Fiber from "effect/Fiber"
import type * as Redacted from "effect/Redacted"
import type { Config } from "../config/Config.js"
import { hasRejectionMode } from "../config/command.js"
import { onPort, type Runner } from "../config/Runner.js"
import { seemsToWork } from "../domain/backlog.js"
import { type Events, emitFor } from "../domain/Events.js"
import { CLOSE_CODES, diedOf, endingOf, isCrash, looksIdle, neverStarted, type Run } from "../domain/Run.js"
import { hasPreload, isOrphan, isUp, stopStepsOf, wantsOffer } from "../domain/RunnerState.js"
import { Shutdown } from "../domain/Shutdown.js"
import {
  type Evidence,
  evidenceOf,
  type Verdict,
  verdictAfterAnswer,
  verdictAfterOffer,
  verdictAtExit,
} from "../domain/verdict.js"
import { firstOf } from "../lib/effects.js"
import { startKernelCounts } from "../outside/kernelCounts.js"
import { emitCauses, followReconnects, watchBoot } from "../outside/watch.js"
import { Account } from "../preload/account.js"
import { followPreload, reportLongBlocks } from "../preload/follow.js"
import type { CannotStart } from "../runner/executable.js"
import { RunnerProcess } from "../runner/RunnerProcess.js"
import { killIfUnresponsive } from "./healthChecks.js"
import type { LinkSteps } from "./link.js"
import { awaitEnd, stopWhenDue } from "./stopRunner.js"
import { type LivingRunner, makeRunnerStore, type RunnerStore, type TypeStore } from "./stores.js"

interface Launch {
  readonly id: symbol
  readonly runner: Runner
  readonly grant: Redacted.Redacted
}

type Needs = RunnerProcess | Config | Shutdown | Events

/** Interruption kills the runner. However the run ends, its end is told before the fiber's own. */
export const superviseRunner = (
  store: TypeStore,
  link: LinkSteps,
  launch: Launch,
): Effect.Effect<void, never, Needs> => {
  const own = makeRunnerStore(store, launch.id)
  return Effect.gen(function* () {
    // 1. to 3. Boot, serve and exit.
    const [run, served] = yield* Effect.catchTag(runToExit(store, own, launch), "CannotStart", ({ problem }) =>
      Effect.succeed([neverStarted(problem), Exit.void] as const),
    )
    const [state, type, now] = yield* Effect.all([own.get, store.get, Clock.currentTimeMillis])
    const evidence = evidenceOf(type, state, run, now)
    yield* own.dispatch({ _tag: "Exited", run })
    // 4. Ask the broker whatever the verdict needs. No other runner starts meanwhile.
    const verdict = verdictAtExit(evidence) ?? (yield* Effect.interruptible(askBroker(own, link, evidence)))
    // 5. Give the verdict. An interruption or a defect goes on only now.
    yield* own.dispatch({ _tag: "Judged", verdict, evidence })
    yield* served
  }).pipe(Effect.ensuring(own.dispatch({ _tag: "Gone" })), Effect.uninterruptible)
}

/** Gives the facts of the run, and whether the watch over it was cut short. */
const runToExit = (
  store: TypeStore,
  own: RunnerStore,
  launch: Launch,
): Effect.Effect<readonly [Run, Exit.Exit<void>], CannotStart, Needs> =>
  Effect.gen(function* () {
    // 1. Start the process.
    const processes = yield* RunnerProcess
    const runner = yield* onUsablePort(launch.runner)
    const startedAt = yield* Clock.currentTimeMillis
    const kernel = yield* startKernelCounts(runner)
    const atLaunch = yield* store.get
    const crashesOnProbe =
      atLaunch.crashesOnProbe || (runner.preload?._tag === "File" && runner.preload.mayCrashOnProbe)
    const handle = yield* processes.start(runner, launch.grant)
    const { pid, preload } = handle
    const account = new Account()
    const living: LivingRunner = { ...own, runner, handle, startedAt, atLaunch, account, kernel, crashesOnProbe }
    store.broker.handles.set(launch.id, handle)
    yield* Effect.addFinalizer(() => Effect.sync(() => store.broker.handles.delete(launch.id)))
    yield* own.dispatch({ _tag: "Started", pid, taskCount: () => account.size, hasPreload: preload !== undefined })
    const listening = yield* Effect.forEach([emitCauses(living), followPreload(living)], Effect.fork)

    // 2. Watch it boot and serve, until it exits.
    const served = yield* firstOf({
      end: awaitEnd(living),
      boot: Effect.zipRight(followBoot(living), Effect.never),
      blocks: reportLongBlocks(living),
      reconnects: followReconnects(living),
      memory: kernel.watchMemory,
      health: Effect.zipRight(killIfUnresponsive(living), Effect.never),
      stop: Effect.zipRight(stopWhenDue(living), Effect.never),
    }).pipe(Effect.interruptible, Effect.exit)
    if (Exit.isFailure(served)) yield* own.dispatch({ _tag: "Killing", as: "killed" })

    // 3. Gather the facts.
    const run = yield* conclude(living, Fiber.awaitAll(listening))
    return [run, served] as const
  }).pipe(Effect.scoped)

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

/** Watches from outside what no preload tells of the boot, and then records that the runner seems to work. */
const followBoot = (living: LivingRunner): Effect.Effect<void> =>
  Effect.gen(function* () {
    const { policy, get, until, dispatch, startedAt } = living
    yield* until((own) => isUp(own) || !hasPreload(own))
    const own = yield* get
    if (!isUp(own)) yield* watchBoot(living)
    const now = yield* Clock.currentTimeMillis
    yield* Effect.sleep(Math.max(0, startedAt + policy.stableMs - now))
    yield* until((later, type) => seemsToWork(type, later))
    yield* dispatch({ _tag: "Stable" })
  })

/** `allHeard` ends when all that the runner has printed and reported is recorded. */
const conclude = (living: LivingRunner, allHeard: Effect.Effect<unknown>): Effect.Effect<Run, never, Needs> =>
  Effect.gen(function* () {
    const { policy, runner, handle, account, kernel } = living
    const shutdown = yield* Shutdown
    const endedAt = yield* Clock.currentTimeMillis
    const { exit, lastWords, causes } = yield* Effect.zipLeft(handle.finish, allHeard)
    const own = yield* living.get
    const stage = yield* shutdown.stage
    const { isRetiring, signalledAt } = stopStepsOf(own)
    const lifetimeMs = endedAt - living.startedAt
    const testimony = hasPreload(own) ? account.testimony : undefined

    const isOldEnough = runner.idleTimeoutMs > 0 && lifetimeMs >= runner.idleTimeoutMs
    const hasLeftAsTold = isRetiring && (exit.code === 0 || causes.includes("idle"))
    const hasLeftWithBroker = stage !== "serving" && testimony?.closeCode === CLOSE_CODES.goingAway
    const ending = endingOf(exit, own, {
      isIdle: isOldEnough && looksIdle(exit, causes, living.atLaunch.announcesIdleExit),
      hasRetired: (hasLeftAsTold || hasLeftWithBroker) && account.size === 0,
    })

    if (stage !== "serving" && (ending === "killed" || ending === "unresponsive")) yield* shutdown.markFailed
    for (const { names, acceptedAt } of account.clear())
      yield* emitFor(runner, { _tag: "TaskEnded", outcome: "lost", durationMs: endedAt - acceptedAt, names })
    const hasMemoryKill = yield* kernel.hasMemoryKill
    if (isCrash({ ending })) yield* kernel.reportProcessLimit
    return {
      ending,
      exit,
      pid: handle.pid,
      lifetimeMs,
      wasUp: isUp(own),
      connection: own.connection.seen,
      wasProbed: !living.crashesOnProbe && !hasPreload(own),
      usedAllItsTime:
        signalledAt === undefined ? undefined : endedAt - signalledAt >= runner.stopTimeoutMs - policy.timerSlackMs,
      wasKilledForMemory: isCrash({ ending }) && diedOf(exit, "SIGKILL") ? hasMemoryKill : undefined,
      hasRejectionMode: hasRejectionMode(runner),
      isShared: runner.isShared,
      lastWords,
      causes,
      testimony,
    }
  })

/** Gives the verdict on a run that may have ended with its broker, or have left its task waiting. */
const askBroker = (own: RunnerStore, link: LinkSteps, evidence: Evidence): Effect.Effect<Verdict> =>
  Effect.gen(function* () {
    // A runner may notice the broker's death before the launcher does.
    const hasAnswered = yield* firstOf({
      answer: Effect.as(link.ping, true),
      loss: Effect.as(own.until(isOrphan), false),
    })
    const verdict = hasAnswered ? verdictAfterAnswer(evidence) : "lost-broker"
    if (verdict) return verdict
    // The type's own fiber makes the offer, because two at once could each hide the task from the other.
    yield* own.dispatch({ _tag: "OfferWanted" })
    const [state, type] = yield* own.until((later) => isOrphan(later) || !wantsOffer(later))
    return isOrphan(state) ? "lost-broker" : verdictAfterOffer(evidence, type.pendingTasks !== undefined, own.policy)
  })
