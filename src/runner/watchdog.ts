import { existsSync } from "node:fs"
import * as Effect from "effect/Effect"
import type * as Scope from "effect/Scope"
import type { SystemError } from "../lib/errorCode.js"
import { spawnChild } from "./child.js"

// Each program waits for its stdin to close, as it does when the launcher dies, and then kills the group. Both
// ignore the signals that a supervisor may send to every process of a service.
const SHELL = "/bin/sh"
const IN_SHELL = 'trap "" TERM HUP INT; read _; kill -9 "-$1"'
const IN_NODE = `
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
      ? ([SHELL, "-c", IN_SHELL, "watchdog"] as const)
      : ([process.execPath, "-e", IN_NODE] as const)
    return Effect.acquireRelease(spawnChild({ path, args: [...args, String(group)], cwd: "/", env: {} }), (watchdog) =>
      Effect.zipRight(
        Effect.sync(() => watchdog.process.kill("SIGKILL")),
        watchdog.exit,
      ),
    )
  })
