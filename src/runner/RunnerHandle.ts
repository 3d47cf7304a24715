import type { Duplex } from "node:stream"
import { HttpClient } from "@effect/platform/HttpClient"
import * as Data from "effect/Data"
import * as Effect from "effect/Effect"
import * as Option from "effect/Option"
import * as Queue from "effect/Queue"
import * as Redacted from "effect/Redacted"
import type * as Scope from "effect/Scope"
import type { Runner } from "../config/Runner.js"
import type { Settings } from "../config/variables.js"
import type { ExitStatus, KnownCause, LastWords } from "../domain/Run.js"
import type { Presence } from "../domain/RunnerState.js"
import { authorityOf, hostAndPortOf } from "../lib/address.js"
import { waitAtMost } from "../lib/effects.js"
import { dial, expectOk, NotOk } from "../lib/network.js"
import { about, Log } from "../log/Log.js"
import { matchesIn, type OutputMatch, withCause } from "../outside/outputPatterns.js"
import { membersOf } from "../outside/processes.js"
import { isListening, watchConnection } from "../outside/sockets.js"
import { type OpenChannel, openChannel, type PreloadChannel } from "../preload/channel.js"
import { CHANNEL, type Child, signalGroup, startWatchdog } from "./child.js"
import { readOutput } from "./output.js"

/** How long to wait for a killed runner. One that is stuck in the kernel must not hold the launcher for ever. */
const KILL_TIMEOUT_MS = 2000
const DIAL_TIMEOUT_MS = 1000
const MATCH_AGAIN_MS = 60_000
const KILLED: ExitStatus = { code: null, signal: "SIGKILL" }

/** A failed health check. */
export class Unhealthy extends Data.TaggedError("Unhealthy")<{
  readonly cause: string
  /** The port refused or reset the connection. */
  readonly isClosed: boolean
  /** No answer came in time. */
  readonly isSilent: boolean
  /** For most of the check, the launcher was not reading the runner's output. */
  readonly isHeldUp: boolean
}> {}

interface Remains {
  readonly exit: ExitStatus
  readonly lastWords: LastWords
  readonly causes: ReadonlyArray<KnownCause>
}

/** A started runner: its command, and the process group that the command leads. */
export interface RunnerHandle {
  readonly pid: number
  /** Waits for the end of the command. */
  readonly exit: Effect.Effect<ExitStatus>
  readonly signal: (signal: "SIGTERM" | "SIGKILL", target: "command" | "group") => Effect.Effect<void>
  readonly groupLives: Effect.Effect<boolean>
  /** Kills what is left of the group, and logs the rest of its output. It does so once. */
  readonly finish: Effect.Effect<Remains>
  /** Connects to its health port. */
  readonly takesConnection: Effect.Effect<boolean>
  /** Whether its health port is open. This makes no connection. */
  readonly isListening: Effect.Effect<boolean>
  /** Asks its preload, or else its health port. */
  readonly checkHealth: Effect.Effect<void, Unhealthy>
  /** Whether the kernel shows a live connection to its broker. */
  readonly connection: Effect.Effect<Presence>
  readonly preload: PreloadChannel | undefined
  /** Whether it has to wait for the log's reader now. */
  readonly isHeldUp: Effect.Effect<boolean>
  readonly lastWords: Effect.Effect<LastWords>
  /** The next known cause in its output, each cause once a minute. None, once the output has ended. */
  readonly nextMatch: Effect.Effect<Option.Option<OutputMatch>>
}

/** Passes on each known cause that a runner prints, until its output ends. */
export const forEachMatch = <R>(
  { nextMatch }: RunnerHandle,
  use: (match: OutputMatch) => Effect.Effect<unknown, never, R>,
): Effect.Effect<void, never, R> =>
  Effect.gen(function* () {
    while (true) {
      const next = yield* nextMatch
      if (Option.isNone(next)) return
      yield* use(next.value)
    }
  })

/** It fails as a check of the port would. */
const askPreload = ({ ping }: OpenChannel, timeoutMs: number): Effect.Effect<void, NotOk> =>
  Effect.flatMap(Effect.timeoutOption(ping, timeoutMs), (answer) => {
    if (Option.isNone(answer))
      return new NotOk({ cause: `the runner gave no answer in ${timeoutMs} ms`, code: "ETIMEDOUT" })
    return answer.value ? Effect.void : new NotOk({ cause: "the runner has closed its channel", code: "EPIPE" })
  })

/** Takes charge of a runner's process. Closing the scope finishes it. */
export const makeHandle = (
  child: Child,
  runner: Runner,
  grant: Redacted.Redacted,
  settings: Settings,
): Effect.Effect<RunnerHandle, never, Log | HttpClient | Scope.Scope> =>
  Effect.gen(function* () {
    const log = yield* Log
    const client = yield* HttpClient
    const { pid, process: command, exit } = child
    const attachedAt = performance.now()
    const lastSeenAt = new Map<KnownCause, number>()
    let causes: ReadonlyArray<KnownCause> = []
    const matches = yield* Queue.unbounded<Option.Option<OutputMatch>>()
    const onLines = (lines: ReadonlyArray<string>): void => {
      for (const match of matchesIn(lines)) {
        causes = withCause(causes, match.cause)
        if (performance.now() - (lastSeenAt.get(match.cause) ?? -MATCH_AGAIN_MS) < MATCH_AGAIN_MS) continue
        lastSeenAt.set(match.cause, performance.now())
        Queue.unsafeOffer(matches, Option.some(match))
      }
    }
    const tags = { runnerType: runner.type, broker: runner.broker.label }
    const secrets = [grant, settings.authToken].map(Redacted.value)
    const stdout = yield* readOutput(command.stdout, log.channel("debug", tags), secrets, onLines)
    const stderr = yield* readOutput(command.stderr, log.channel("error", tags), secrets, onLines)
    const socket = command.stdio[CHANNEL] as Duplex | undefined
    const preload = socket ? yield* openChannel(socket, secrets) : undefined
    command.stdin.destroy()
    yield* Effect.catchAll(startWatchdog(pid), ({ code }) =>
      about(Effect.logWarning(`Can't start a watchdog (${code}): this runner would outlive a killed launcher.`), tags),
    )

    const lastWords = Effect.sync((): LastWords => {
      const lines = stderr.lastLines()
      return lines.length > 0 ? { stream: "stderr", lines } : { stream: "stdout", lines: stdout.lastLines() }
    })
    const finish = yield* Effect.cached(
      Effect.gen(function* () {
        yield* signalGroup(child, "SIGKILL")
        const exited = yield* waitAtMost(exit, KILL_TIMEOUT_MS)
        yield* Effect.all([stdout.finish, stderr.finish, preload?.finish ?? Effect.void])
        yield* Queue.offer(matches, Option.none())
        const words = yield* lastWords
        return { exit: Option.getOrElse(exited, () => KILLED), lastWords: words, causes }
      }).pipe(Effect.uninterruptible),
    )
    yield* Effect.addFinalizer(() => finish)

    const isHeld = (): boolean => stdout.isHeld() || stderr.isHeld()
    const heldMs = (): number => stdout.heldMs() + stderr.heldMs()
    const url = `http://${authorityOf({ host: settings.runnerHost, port: runner.port })}/healthz`
    const timeoutMs = settings.checkTimeoutMs
    const checkHealth = Effect.suspend(() => {
      const startedAt = performance.now()
      const heldBefore = heldMs()
      return Effect.mapError(
        preload?.isTrusted() ? askPreload(preload, timeoutMs) : expectOk(client, { url, timeoutMs }),
        ({ cause, code }) =>
          new Unhealthy({
            cause,
            isClosed: code === "ECONNREFUSED" || code === "ECONNRESET" || code === "EPIPE",
            isSilent: code === "ETIMEDOUT",
            isHeldUp: heldMs() - heldBefore >= (performance.now() - startedAt) / 2,
          }),
      )
    })

    return {
      pid,
      exit,
      signal: (signal, target) =>
        target === "group" ? signalGroup(child, signal) : Effect.sync(() => command.kill(signal)),
      groupLives: Effect.orElse(
        Effect.suspend(() => Option.map(Option.fromNullable(membersOf([pid])), ({ length }) => length > 0)),
        () => Effect.isSuccess(Effect.try(() => process.kill(-pid, 0))),
      ),
      finish,
      takesConnection: Effect.isSuccess(dial(settings.runnerHost, runner.port, DIAL_TIMEOUT_MS)),
      // Where that can't be seen, the time for a boot has to do.
      isListening: Effect.map(
        isListening(runner.port),
        (is) => is ?? performance.now() - attachedAt > settings.checkDelayMs,
      ),
      checkHealth,
      connection: watchConnection(pid, hostAndPortOf(runner.broker.uri).port, runner.port),
      preload,
      isHeldUp: Effect.sync(isHeld),
      lastWords,
      nextMatch: Queue.take(matches),
    }
  })
