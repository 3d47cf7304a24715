import { spawn } from "node:child_process"
import { existsSync } from "node:fs"
import { codeOf } from "../http.js"

// Each waits for its stdin to close, which the kernel does when the launcher dies, and then kills the group. Both
// ignore the signals that a supervisor may send to every process of a service.
const SHELL = "/bin/sh"
const IN_SHELL = 'trap "" TERM HUP INT; read _; kill -9 "-$1"'
const IN_NODE = `
  for (const signal of ["SIGTERM", "SIGHUP", "SIGINT", "SIGUSR1"]) process.on(signal, () => {})
  process.stdin.resume().on("close", () => process.kill(-process.argv[1], "SIGKILL"))`

/**
 * Sees to it that a process group dies even if the launcher is killed outright. The returned function calls the
 * watchdog off and settles when it is gone. As PID 1 none is needed: the kernel ends the whole container.
 */
export const guard = (group: number, onFailure: (code: string) => void): (() => Promise<void>) => {
  const nothing = (): Promise<void> => Promise.resolve()
  if (process.pid === 1) return nothing
  // A shell is far smaller than a second Node, but a distroless image has none.
  const [command, ...args] = existsSync(SHELL)
    ? ([SHELL, "-c", IN_SHELL, "watchdog"] as const)
    : ([process.execPath, "-e", IN_NODE] as const)
  try {
    const watchdog = spawn(command, [...args, String(group)], { cwd: "/", env: {}, detached: true })
    const gone = new Promise<void>((resolve) => watchdog.once("close", () => resolve()))
    watchdog.on("error", (error) => onFailure(codeOf(error)))
    if (watchdog.pid === undefined) return nothing
    return () => {
      watchdog.kill("SIGKILL")
      return gone
    }
  } catch (error) {
    onFailure(codeOf(error))
    return nothing
  }
}
