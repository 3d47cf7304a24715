import { accessSync, constants, existsSync } from "node:fs"
import { availableParallelism } from "node:os"
import { HttpClient } from "@effect/platform/HttpClient"
import * as Context from "effect/Context"
import * as Effect from "effect/Effect"
import * as Either from "effect/Either"
import * as Layer from "effect/Layer"
import * as Redacted from "effect/Redacted"
import type * as Scope from "effect/Scope"
import { Config } from "../config/Config.js"
import type { Runner } from "../config/runners/runner.js"
import { GRANT_TOKEN } from "../config/variables/stockVariables.js"
import { VARIABLES } from "../config/variables/variables.js"
import { BRIEF_VARIABLE, type Brief } from "../domain/runner/reports.js"
import { Log } from "../log/Log.js"
import { readMemoryKills, readProcessLimitHits } from "./cgroups.js"
import { CHANNEL, spawnChild } from "./child.js"
import { CannotStart, locateCommand } from "./executable.js"
import { type Memory, readMemory } from "./freeMemory.js"
import { makeFreePorts, tryPort } from "./freePorts.js"
import { residentBytesOf } from "./procFiles.js"
import { attach, type RunnerHandle } from "./RunnerHandle.js"

export class RunnerProcess extends Context.Tag("RunnerProcess")<
  RunnerProcess,
  {
    /** Whether the command and the workdir are there now. */
    readonly inspect: (runner: Runner) => Effect.Effect<void, CannotStart>
    /** Whether something holds the runner's health port. It makes no connection. */
    readonly isPortTaken: (runner: Runner) => Effect.Effect<boolean>
    readonly freePort: (runner: Runner) => Effect.Effect<number, CannotStart>
    /** Free memory and the limit: the container's, or else the machine's. */
    readonly memory: Effect.Effect<Memory>
    /** How many processes the kernel has killed there for memory, if it says. */
    readonly memoryKills: Effect.Effect<number | undefined>
    /** How many new processes and threads the kernel has refused there, if it says. */
    readonly processLimitHits: Effect.Effect<number | undefined>
    /** The resident bytes of the process group that each pid leads, if they can be seen. */
    readonly residentBytes: (pids: ReadonlyArray<number>) => Effect.Effect<ReadonlyMap<number, number> | undefined>
    readonly cores: Effect.Effect<number>
    /** Closing the scope kills whatever is left of the runner, and waits for that. */
    readonly start: (runner: Runner, grant: Redacted.Redacted) => Effect.Effect<RunnerHandle, CannotStart, Scope.Scope>
  }
>() {
  static readonly layer: Layer.Layer<RunnerProcess, never, Config | Log | HttpClient> = Layer.effect(
    RunnerProcess,
    Effect.gen(function* () {
      const { settings } = yield* Config
      const context = yield* Effect.context<Log | HttpClient>()
      const needs = Context.pick(Log, HttpClient)(context)
      const locate = (runner: Runner): Effect.Effect<string, CannotStart> =>
        Effect.suspend(() => locateCommand(runner, process.env.PATH))
      const boundHost = ({ env }: Runner): string =>
        env.get(VARIABLES.runnerHost.name)?.value || VARIABLES.runnerHost.fallback
      const freePortAt = makeFreePorts()
      const isTakenAt = (host: string, port: number): Effect.Effect<boolean> =>
        Effect.match(tryPort(host, port), { onSuccess: () => false, onFailure: ({ code }) => code === "EADDRINUSE" })
      return {
        inspect: locate,
        // Where the runner will bind, and where the launcher will look for it.
        isPortTaken: (runner) =>
          Effect.exists(new Set([boundHost(runner), settings.runnerHost]), (host) => isTakenAt(host, runner.port)),
        freePort: (runner) =>
          Effect.mapError(
            freePortAt(boundHost(runner)),
            ({ code }) =>
              new CannotStart({ problem: `no free port was found (${code}). Check ${VARIABLES.runnerHost.name}` }),
          ),
        memory: Effect.sync(() => readMemory()),
        memoryKills: Effect.sync(() => readMemoryKills()),
        processLimitHits: Effect.sync(() => readProcessLimitHits()),
        residentBytes: (pids) => Effect.sync(() => residentBytesOf(pids)),
        cores: Effect.sync(availableParallelism),
        start: (runner, grant) =>
          Effect.gen(function* () {
            const path = yield* locate(runner)
            const preload = readablePreloadOf(runner)
            const child = yield* Effect.mapError(
              spawnChild({
                path,
                args: preload ? ["--require", preload, ...runner.args] : runner.args,
                cwd: runner.workdir,
                env: {
                  ...envOf(runner, grant),
                  ...(preload && { [BRIEF_VARIABLE]: JSON.stringify(briefFor(runner)) }),
                },
                hasChannel: preload !== undefined,
                isExpendable: true,
              }),
              ({ code }) =>
                new CannotStart({ problem: `command ${path} could not be started (${code}). ${remedyFor(code)}` }),
            )
            return yield* Effect.provide(attach(child, runner, grant, settings), needs)
          }).pipe(Effect.uninterruptible),
      }
    }),
  )
}

/** The remedy for a system error in starting a process. */
const remedyFor = (code: string): string => {
  if (code === "EAGAIN") return "A limit on processes is reached: raise the container's (--pids-limit), or the user's"
  if (code === "ENOMEM") return "There is no memory for it: raise the container's limit"
  return "Check that it and its interpreter run on this system"
}

const envOf = ({ env }: Runner, grant: Redacted.Redacted): Record<string, string> =>
  Object.fromEntries([...env].map(([name, { value }]) => [name, name === GRANT_TOKEN ? Redacted.value(grant) : value]))

/** The file is gone for a moment while the launcher is upgraded in place, and Node would then refuse to start. */
const readablePreloadOf = ({ preload }: Runner): string | undefined =>
  preload?._tag === "File" && Either.isRight(Either.try(() => accessSync(preload.path, constants.R_OK)))
    ? preload.path
    : undefined

/** A boot cache is looked for at each launch, so `--prepare` needs no restart. */
const briefFor = ({ preload }: Runner): Brief => {
  const cache = preload?._tag === "File" ? preload.bootCache : undefined
  return cache?._tag === "File" && (cache.isRecording || existsSync(cache.path))
    ? { channel: CHANNEL, bootCache: cache.path, isRecording: cache.isRecording }
    : { channel: CHANNEL }
}
