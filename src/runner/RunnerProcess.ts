import * as Context from "effect/Context"
import * as Effect from "effect/Effect"
import * as Layer from "effect/Layer"
import * as Redacted from "effect/Redacted"
import type * as Scope from "effect/Scope"
import { Config } from "../config/Config.js"
import { GRANT_TOKEN } from "../config/environment.js"
import type { Runner } from "../config/runners.js"
import type { Settings } from "../config/variables.js"
import * as http from "../http.js"
import { Log } from "../output/Log.js"
import { type Child, spawnChild } from "./child.js"
import { dial } from "./dial.js"
import { type CannotStart, locateCommand } from "./executable.js"
import { forward } from "./output.js"
import type { ExitStatus } from "./run.js"
import { guard } from "./watchdog.js"

/** How long to wait for a killed runner. One that is stuck in the kernel must not hold the launcher for ever. */
const KILL_TIMEOUT_MS = 2000

/** A started runner. */
export interface Running {
  readonly pid: number
  /** Succeeds once the runner has ended, its group is swept and its output is logged. */
  readonly exit: Effect.Effect<ExitStatus>
  /** Whether its health port takes a connection. */
  readonly isUp: Effect.Effect<boolean>
  /** One health check. It fails with the cause. */
  readonly checkHealth: Effect.Effect<void, string>
  /** SIGTERM for the runner alone: its children may be running its tasks. */
  readonly terminate: Effect.Effect<void>
  /** SIGKILL for the whole group. */
  readonly kill: Effect.Effect<void>
}

export class RunnerProcess extends Context.Tag("RunnerProcess")<
  RunnerProcess,
  {
    /** Whether the command and the workdir are there now. */
    readonly inspect: (runner: Runner) => Effect.Effect<void, CannotStart>
    /** Closing the scope kills whatever is left of the runner, and waits for that. */
    readonly start: (runner: Runner, grant: Redacted.Redacted) => Effect.Effect<Running, CannotStart, Scope.Scope>
  }
>() {
  static readonly layer: Layer.Layer<RunnerProcess, never, Config | Log> = Layer.effect(
    RunnerProcess,
    Effect.gen(function* () {
      const { settings } = yield* Config
      const log = yield* Log
      const locate = (runner: Runner): Effect.Effect<string, CannotStart> =>
        Effect.suspend(() => locateCommand(runner, process.env.PATH))
      return {
        inspect: locate,
        start: (runner, grant) =>
          locate(runner).pipe(
            Effect.flatMap((path) =>
              spawnChild({ path, args: runner.args, cwd: runner.workdir, env: envOf(runner, grant) }),
            ),
            Effect.map((child) => attach(child, runner, grant, settings, log)),
            (started) => Effect.acquireRelease(started, release),
          ),
      }
    }),
  )
}

const envOf = ({ env }: Runner, grant: Redacted.Redacted): Record<string, string> =>
  Object.fromEntries([...env].map(([name, { value }]) => [name, name === GRANT_TOKEN ? Redacted.value(grant) : value]))

const attach = (
  child: Child,
  runner: Runner,
  grant: Redacted.Redacted,
  settings: Settings,
  log: Log["Type"],
): Running => {
  const callOffWatchdog = guard(child.pid, (code) =>
    log.write("warn", `Can't start a watchdog (${code}): this runner would outlive a killed launcher.`, runner.type),
  )
  const secrets = [grant, settings.authToken].map(Redacted.value)
  const finishStdout = forward(child.process.stdout, log.channel("debug", runner.type), secrets)
  const finishStderr = forward(child.process.stderr, log.channel("error", runner.type), secrets)
  child.process.stdin.destroy()
  const ended = child.exited.then(async (status) => {
    const [lastErrors] = await Promise.all([finishStderr(), finishStdout(), callOffWatchdog()])
    return { ...status, lastErrors }
  })
  const url = `http://${http.authority(settings.runnerHost, runner.port)}/healthz`
  return {
    pid: child.pid,
    exit: Effect.promise(() => ended),
    isUp: dial(settings.runnerHost, runner.port),
    checkHealth: http.expectOk(url, settings.checkTimeoutMs),
    terminate: Effect.sync(() => child.process.kill("SIGTERM")),
    kill: Effect.sync(child.killGroup),
  }
}

const release = ({ kill, exit }: Running): Effect.Effect<void> =>
  Effect.zipRight(kill, exit.pipe(Effect.timeout(KILL_TIMEOUT_MS), Effect.interruptible, Effect.ignore))
