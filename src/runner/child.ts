import { type ChildProcessWithoutNullStreams, spawn } from "node:child_process"
import * as Effect from "effect/Effect"
import { codeOf } from "../http.js"
import { CannotStart } from "./executable.js"
import type { ExitStatus } from "./run.js"

export interface Command {
  readonly path: string
  readonly args: ReadonlyArray<string>
  readonly cwd: string
  readonly env: Readonly<Record<string, string>>
}

/** A process that leads a process group of its own. */
export interface Child {
  readonly pid: number
  readonly process: ChildProcessWithoutNullStreams
  /** Settles once the process has ended and the rest of its group has been killed. */
  readonly exited: Promise<Omit<ExitStatus, "lastErrors">>
  readonly killGroup: () => void
}

const watch = (child: ChildProcessWithoutNullStreams, pid: number): Child => {
  let swept = false
  const killGroup = (): void => {
    try {
      // After the sweep the id may belong to someone else.
      if (!swept) process.kill(-pid, "SIGKILL")
    } catch {
      // The group is gone already, which is the aim.
    }
  }
  const exited: Child["exited"] = new Promise((resolve) =>
    child.once("exit", (code, signal) => {
      killGroup()
      swept = true
      resolve({ code, signal })
    }),
  )
  return { pid, process: child, exited, killGroup }
}

/** Starts a command with exactly the given environment, and with no shell. */
export const spawnChild = ({ path, args, cwd, env }: Command): Effect.Effect<Child, CannotStart> =>
  Effect.async((resume) => {
    const refuse = (error: unknown): void => {
      const problem = `command ${path} could not be started (${codeOf(error)}). Check that it and its interpreter run on this system`
      resume(new CannotStart({ problem }))
    }
    try {
      // Node hands NODE_V8_COVERAGE down unless the environment names it.
      const child = spawn(path, args, { cwd, env: { NODE_V8_COVERAGE: undefined, ...env }, detached: true })
      child.on("error", refuse)
      if (child.pid !== undefined) resume(Effect.succeed(watch(child, child.pid)))
    } catch (error) {
      refuse(error)
    }
  })
