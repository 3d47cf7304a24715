import { type AddressInfo, createServer } from "node:net"
import { availableParallelism } from "node:os"
import { HttpClient } from "@effect/platform/HttpClient"
import * as Context from "effect/Context"
import * as Effect from "effect/Effect"
import * as Layer from "effect/Layer"
import * as Redacted from "effect/Redacted"
import type * as Scope from "effect/Scope"
import { Config } from "../config/Config.js"
import type { Runner } from "../config/Runner.js"
import { GRANT_TOKEN } from "../config/stockVariables.js"
import { VARIABLES } from "../config/variables.js"
import { type SystemError, systemErrorOf } from "../lib/errors.js"
import { Log } from "../log/Log.js"
import { type Memory, readMemory, readMemoryKills, readProcessLimitHits } from "../outside/cgroups.js"
import { residentBytesOf } from "../outside/processes.js"
import { briefFor, readablePreloadOf } from "../preload/choose.js"
import { BRIEF_VARIABLE } from "../preload/reports.js"
import { spawnChild } from "./child.js"
import { CannotStart, locateCommand } from "./executable.js"
import { makeHandle, type RunnerHandle } from "./RunnerHandle.js"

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
                new CannotStart({ problem: `command ${path} could not be started (${code}). ${remedyForSpawn(code)}` }),
            )
            return yield* Effect.provide(makeHandle(child, runner, grant, settings), needs)
          }).pipe(Effect.uninterruptible),
      }
    }),
  )
}

/** The remedy for a system error in starting a process. */
const remedyForSpawn = (code: string): string => {
  if (code === "EAGAIN") return "A limit on processes is reached: raise the container's (--pids-limit), or the user's"
  if (code === "ENOMEM") return "There is no memory for it: raise the container's limit"
  return "Check that it and its interpreter run on this system"
}

const envOf = ({ env }: Runner, grant: Redacted.Redacted): Record<string, string> =>
  Object.fromEntries([...env].map(([name, { value }]) => [name, name === GRANT_TOKEN ? Redacted.value(grant) : value]))

const PORTS_REMEMBERED = 64
const MAX_DRAWS = 10

/** Holds a port for a moment, or any free one for 0, and gives it. */
const tryPort = (host: string, port: number): Effect.Effect<number, SystemError> =>
  Effect.async((resume) => {
    const server = createServer((socket) => socket.destroy())
    server.on("error", (error) => resume(systemErrorOf(error)))
    server.listen({ host, port, exclusive: true }, () => {
      const bound = (server.address() as AddressInfo).port
      server.close(() => resume(Effect.succeed(bound)))
    })
  })

/** Gives free ports. A port stays free until its runner has booted, so the latest ones are not given again. */
const makeFreePorts = (): ((host: string) => Effect.Effect<number, SystemError>) => {
  let latest: ReadonlyArray<number> = []
  return (host) =>
    Effect.gen(function* () {
      let port = yield* tryPort(host, 0)
      for (let draw = 1; draw < MAX_DRAWS && latest.includes(port); draw++) port = yield* tryPort(host, 0)
      latest = [port, ...latest].slice(0, PORTS_REMEMBERED)
      return port
    })
}
