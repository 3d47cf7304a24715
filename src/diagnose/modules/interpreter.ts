import { text } from "node:stream/consumers"
import * as Effect from "effect/Effect"
import * as Either from "effect/Either"
import * as Option from "effect/Option"
import type { Host } from "../../config/host.js"
import { interpreterFlags, interpreterOf, scriptOf } from "../../config/runners/command.js"
import type { Runner } from "../../config/runners/runner.js"
import { describeExit } from "../../domain/runner/RunFacts.js"
import { signalGroup, spawnChild } from "../../runner/child.js"
import { locateCommand } from "../../runner/executable.js"
import type { Plan } from "../runTasks.js"
import { IN_NODE, IN_PYTHON, type Interpreter, MARK, type Probed } from "./loaderPrograms.js"

export interface Opinion extends Interpreter {
  /** The result for each module. Those after one that has crashed or hung the interpreter are left out. */
  readonly modules: ReadonlyArray<Probed>
}

const argsFor = (
  runner: Runner,
  { language, names }: Plan,
  located: ReadonlyArray<string>,
): ReadonlyArray<string> | undefined => {
  const interpreter = interpreterOf(runner)
  const script = scriptOf(runner)
  const modules = [JSON.stringify(located), ...names]
  if (language === "python") return interpreter === "python" ? ["-B", "-c", IN_PYTHON, ...modules] : undefined
  return interpreter === "node" && script !== undefined ? ["-e", IN_NODE, "--", script, ...modules] : undefined
}

/**
 * Loads and locates modules with the runner's bare interpreter, and leaves nothing of it behind. Undefined where the command is
 * not an interpreter, or does not get as far as the first module.
 */
export const askInterpreter = (
  runner: Runner,
  plan: Plan,
  located: ReadonlyArray<string>,
  host: Host,
): Effect.Effect<Opinion | undefined> =>
  Effect.gen(function* () {
    const args = argsFor(runner, plan, located)
    if (args === undefined) return undefined
    const path = yield* locateCommand(runner, host.env.PATH)
    const env = Object.fromEntries([...runner.env].map(([name, { value }]) => [name, value]))
    const child = yield* Effect.acquireRelease(
      spawnChild({ path, args: [...interpreterFlags(runner), ...args], cwd: runner.workdir, env }),
      (started) => signalGroup(started, "SIGKILL"),
    )
    child.process.stdin.destroy()
    child.process.stderr.resume()
    const output = text(child.process.stdout).catch(() => "")
    const exit = yield* Effect.zipLeft(Effect.timeoutOption(child.exit, plan.timeoutMs), signalGroup(child, "SIGKILL"))
    const printed = yield* Effect.timeout(
      Effect.promise(() => output),
      plan.timeoutMs,
    )
    const lines = printed.split("\n")
    const [interpreter, ...modules] = lines.flatMap((line) =>
      line.startsWith(MARK)
        ? Either.getOrElse(
            Either.try(() => JSON.parse(line.slice(MARK.length))),
            () => [],
          )
        : [],
    )
    const name = plan.names[modules.length]
    const error = Option.match(exit, {
      onSome: (status) => `the interpreter ended with ${describeExit(status)}`,
      onNone: () => `the interpreter was still loading it after ${plan.timeoutMs / 1000} s`,
    })
    const opinion: Opinion = { ...interpreter, modules: name === undefined ? modules : [...modules, { name, error }] }
    return interpreter === undefined ? undefined : opinion
  }).pipe(Effect.scoped, Effect.option, Effect.map(Option.getOrUndefined))
