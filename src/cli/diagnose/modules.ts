import { isBuiltin } from "node:module"
import { text } from "node:stream/consumers"
import * as Effect from "effect/Effect"
import * as Either from "effect/Either"
import * as Option from "effect/Option"
import { quoted } from "../../config/findings.js"
import type { Host } from "../../config/host.js"
import type { Runner } from "../../config/runners/runner.js"
import { signalGroup, spawnChild } from "../../runner/child.js"
import { locateCommand } from "../../runner/executable.js"
import { IN_NODE, IN_PYTHON, MARK, type Probed } from "./probes.js"
import { interpreterFlags, interpreterOf, scriptOf } from "./script.js"

const PROBE_TIMEOUT_MS = 60_000
const [BUILTIN, EXTERNAL] = ["NODE_FUNCTION_ALLOW_BUILTIN", "NODE_FUNCTION_ALLOW_EXTERNAL"]
const [STDLIB, PACKAGES] = ["N8N_RUNNERS_STDLIB_ALLOW", "N8N_RUNNERS_EXTERNAL_ALLOW"]

export interface ModuleReport {
  readonly interpreter: string | undefined
  readonly loaded: ReadonlyArray<string>
  /** Allowed, but there was no way to try them. */
  readonly untried: ReadonlyArray<string>
  readonly problems: ReadonlyArray<string>
}

const allowList = ({ env }: Runner, list: string, host: Host): string =>
  env.get(list)?.value ??
  Either.getOrElse(Either.map(host.read(env.get(`${list}_FILE`)?.value ?? ""), String), () => "").trim()

const namesIn = (value: string): ReadonlyArray<string> =>
  value === "*" ? [] : value.split(",").flatMap((name) => name.trim() || [])

/** Runs the runner's command with other arguments, and leaves nothing of it behind. */
const probe = (runner: Runner, args: ReadonlyArray<string>, host: Host): Effect.Effect<Probed | undefined> =>
  Effect.gen(function* () {
    const path = yield* locateCommand(runner, host.env.PATH)
    const env = Object.fromEntries([...runner.env].map(([name, { value }]) => [name, value]))
    const child = yield* Effect.acquireRelease(
      spawnChild({ path, args: [...interpreterFlags(runner), ...args], cwd: runner.workdir, env }),
      (started) => signalGroup(started, "SIGKILL"),
    )
    child.process.stdin.destroy()
    child.process.stderr.resume()
    const output = text(child.process.stdout).catch(() => "")
    yield* Effect.zipRight(child.exit, signalGroup(child, "SIGKILL"))
    const line = (yield* Effect.promise(() => output)).split("\n").findLast((candidate) => candidate.startsWith(MARK))
    return yield* Effect.try((): Probed => JSON.parse(line?.slice(MARK.length) ?? ""))
  }).pipe(Effect.scoped, Effect.timeout(PROBE_TIMEOUT_MS), Effect.option, Effect.map(Option.getOrUndefined))

const describeFailure = (
  { name, isMissing, error, imports }: Probed["failures"][number],
  { paths }: Probed,
): string => {
  const about = `The allowed module ${quoted(name)}`
  if (name === "*") return `"*" has to stand alone in an allow-list. Remove either it or the other names.`
  if (!isMissing) return `${about} fails to load: ${error}`
  if (imports?.length)
    return `${about} is the name of a distribution. Allow its import name in its place: ${imports.join(",")}`
  const hint = imports
    ? " The list takes the names that are imported, which may differ from those that pip installs."
    : ""
  return `${about} is not installed. It was looked for in: ${paths.join(", ")}. Install it there, or take it off the list.${hint}`
}

/** The JavaScript runner looks a name up in one list only: by whether Node has it built in. */
const misplacedInNode = (builtins: string, externals: string): ReadonlyArray<string> => {
  const lacks = (list: string, name: string): boolean => list !== "*" && !namesIn(list).includes(name)
  return [
    ...namesIn(builtins)
      .filter((name) => !isBuiltin(name) && lacks(externals, name))
      .map((name) =>
        name === "*"
          ? `"*" has to stand alone in ${BUILTIN}. Remove either it or the other names.`
          : `${quoted(name)} in ${BUILTIN} is not built into Node. If it is a package, move it to ${EXTERNAL}.`,
      ),
    ...namesIn(externals)
      .filter((name) => isBuiltin(name) && lacks(builtins, name))
      .map((name) => `${quoted(name)} in ${EXTERNAL} is built into Node. Move it to ${BUILTIN}.`),
  ]
}

/** Loads each module that a runner allows, with that runner's interpreter and environment. */
export const tryModules = (runner: Runner, host: Host): Effect.Effect<ModuleReport> =>
  Effect.gen(function* () {
    const list = (name: string): string => allowList(runner, name, host)
    const [interpreter, script] = [interpreterOf(runner), scriptOf(runner)]
    const isPython = interpreter === "python" || runner.type === "python"
    // The built-in runner's default is one of the stock runner's own dependencies, which it loads as it boots.
    const isStock =
      runner.source !== "config file" &&
      runner.env.get(EXTERNAL)?.origin === "default-env" &&
      list(EXTERNAL) === "moment"
    const names = isPython
      ? [STDLIB, PACKAGES].flatMap((name) => namesIn(list(name)))
      : isStock
        ? []
        : namesIn(list(EXTERNAL))
    const args = isPython
      ? interpreter === "python" && ["-B", "-c", IN_PYTHON, ...names]
      : interpreter === "node" && script !== undefined && ["-e", IN_NODE, "--", script, ...names]
    const probed = args ? yield* probe(runner, args, host) : undefined
    const misplaced = isPython ? [] : misplacedInNode(list(BUILTIN), list(EXTERNAL))
    if (probed === undefined) return { interpreter: undefined, loaded: [], untried: names, problems: misplaced }
    return {
      interpreter: probed.interpreter,
      loaded: names.filter((name) => !probed.failures.some((failure) => failure.name === name)),
      untried: [],
      problems: [...misplaced, ...probed.failures.map((failure) => describeFailure(failure, probed))],
    }
  })
