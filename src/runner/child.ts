// Starts a process, and sees to it that it dies before the launcher does, or with it.

import { type ChildProcessWithoutNullStreams, spawn } from "node:child_process"
import { existsSync, readFileSync, writeFileSync } from "node:fs"
import * as Deferred from "effect/Deferred"
import * as Effect from "effect/Effect"
import * as Exit from "effect/Exit"
import type * as Scope from "effect/Scope"
import type { ExitStatus } from "../domain/Run.js"
import { ifPossible, type SystemError, systemErrorOf } from "../lib/errors.js"

export const CHANNEL = 3

interface Spawning {
  readonly path: string
  readonly args: ReadonlyArray<string>
  readonly cwd: string
  readonly env: Readonly<Record<string, string>>
  /** Short of memory, the kernel is to kill it before the launcher. */
  readonly isExpendable?: boolean
  /** It gets a socket to the launcher, as its descriptor CHANNEL. */
  readonly hasChannel?: boolean
}

/** A process that leads a process group of its own. */
export interface Child {
  readonly pid: number
  readonly process: ChildProcessWithoutNullStreams
  /** Waits for the end of that one process. */
  readonly exit: Effect.Effect<ExitStatus>
}

/** Starts a command with exactly the given environment, and with no shell. */
export const spawnChild = ({
  path,
  args,
  cwd,
  env,
  isExpendable,
  hasChannel,
}: Spawning): Effect.Effect<Child, SystemError> =>
  Effect.flatMap(Deferred.make<ExitStatus>(), (exited) =>
    Effect.async((resume) => {
      const refuse = (error: unknown): void => resume(systemErrorOf(error))
      try {
        // Node hands NODE_V8_COVERAGE down unless the environment names it.
        const variables = { NODE_V8_COVERAGE: undefined, ...env }
        const stdio = Array<"pipe">(hasChannel ? CHANNEL + 1 : CHANNEL).fill("pipe")
        const options = { cwd, env: variables, stdio, detached: true }
        const fork = (): ChildProcessWithoutNullStreams => spawn(path, args, options)
        const child = isExpendable ? withHigherOomScore(fork) : fork()
        child
          .on("error", refuse)
          .once("exit", (code, signal) => Deferred.unsafeDone(exited, Exit.succeed({ code, signal })))
        if (child.pid !== undefined)
          resume(Effect.succeed({ pid: child.pid, process: child, exit: Deferred.await(exited) }))
      } catch (error) {
        refuse(error)
      }
    }),
  )

/** A group that is gone already is no error. */
export const signalGroup = ({ pid }: Child, signal: NodeJS.Signals): Effect.Effect<void> =>
  Effect.ignore(Effect.try(() => process.kill(-pid, signal)))

const OWN_SCORE = "/proc/self/oom_score_adj"
const SCORE_STEP = 250
const HIGHEST_SCORE = 1000

const setScore = (score: number): unknown => ifPossible(() => writeFileSync(OWN_SCORE, String(score), { flag: "r+" }))

/**
 * Has the kernel kill what `fork` starts before it kills the launcher, which among small runners is the largest
 * process. The launcher takes on the higher score for that moment: a child inherits it, and so even a script's first
 * child has it. Any process may raise its score, and lower it back.
 */
const withHigherOomScore = <A>(fork: () => A): A => {
  const own = Number.parseInt(ifPossible(() => readFileSync(OWN_SCORE, "utf8")) ?? "", 10)
  if (Number.isNaN(own)) return fork()
  setScore(Math.min(own + SCORE_STEP, HIGHEST_SCORE))
  try {
    return fork()
  } finally {
    setScore(own)
  }
}

// Each program waits for its stdin to close, as it does when the launcher dies, and then kills the group. Both
// ignore the signals that a supervisor may send to every process of a service.
const SHELL = "/bin/sh"
const WATCH_IN_SHELL = 'trap "" TERM HUP INT; read _; kill -9 "-$1"'
const WATCH_IN_NODE = `
  for (const signal of ["SIGTERM", "SIGHUP", "SIGINT", "SIGUSR1"]) process.on(signal, () => {})
  process.stdin.resume().on("close", () => process.kill(-process.argv[1], "SIGKILL"))`

/**
 * Sees to it that a process group dies even if the launcher is killed outright, until the scope closes.
 * As PID 1 no watchdog is needed: the kernel ends the whole container.
 */
export const startWatchdog = (group: number): Effect.Effect<void, SystemError, Scope.Scope> =>
  Effect.suspend(() => {
    if (process.pid === 1) return Effect.void
    // A shell is far smaller than a second Node, but a distroless image has none.
    const [path, ...args] = existsSync(SHELL)
      ? ([SHELL, "-c", WATCH_IN_SHELL, "watchdog"] as const)
      : ([process.execPath, "-e", WATCH_IN_NODE] as const)
    return Effect.acquireRelease(spawnChild({ path, args: [...args, String(group)], cwd: "/", env: {} }), (watchdog) =>
      Effect.zipRight(
        Effect.sync(() => watchdog.process.kill("SIGKILL")),
        watchdog.exit,
      ),
    )
  })
