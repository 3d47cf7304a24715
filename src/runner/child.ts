import { type ChildProcessWithoutNullStreams, spawn } from "node:child_process"
import * as Deferred from "effect/Deferred"
import * as Effect from "effect/Effect"
import * as Exit from "effect/Exit"
import type { ExitStatus } from "../domain/runner/RunFacts.js"
import { type SystemError, systemErrorOf } from "../lib/errorCode.js"
import { withHigherOomScore } from "./oomScore.js"

export const CHANNEL = 3

export interface Command {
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
}: Command): Effect.Effect<Child, SystemError> =>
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
