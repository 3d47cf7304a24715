// Programs that a runner's own interpreter runs, in the runner's environment, to load modules. Each takes a JSON list
// of the modules to locate, and then the names of those to load. It prints marked lines of JSON: its `Interpreter`, and
// then one `Probed` as each module is done.

import { text } from "node:stream/consumers"
import * as Effect from "effect/Effect"
import * as Option from "effect/Option"
import { interpreterFlags, interpreterOf, scriptOf } from "../../config/command.js"
import type { Host } from "../../config/host.js"
import type { Runner } from "../../config/Runner.js"
import { ifPossible } from "../../lib/errors.js"
import { describeExit } from "../../log/wording.js"
import { signalGroup, spawnChild } from "../../runner/child.js"
import { locateCommand } from "../../runner/executable.js"
import type { Plan } from "../tasks.js"

const MARK = "module-probe:"

/** One installation of a package. */
export interface Copy {
  readonly folder: string
  readonly version: string | null
  /** It has not come as a part of n8n. */
  readonly isUsers: boolean
}

interface Interpreter {
  /** The interpreter's name and version. */
  readonly version: string
  /** Where it looks for modules. */
  readonly paths: ReadonlyArray<string>
  /** For each module to locate, its copies in the order of those paths. */
  readonly copies?: Readonly<Record<string, ReadonlyArray<Copy>>>
  /** For Python: each package there, with the distributions that its metadata names as optional. */
  readonly packages?: Readonly<Record<string, ReadonlyArray<string>>>
}

interface Probed {
  readonly name: string
  /** Why the module does not load. Undefined if it does. */
  readonly error?: string
  /** If the name is that of a Python distribution, what it is imported as. */
  readonly imports?: ReadonlyArray<string>
}

/** The program for Node. Its first argument is the runner's script, from which modules are resolved. */
const IN_NODE = `
  const [script, located, ...names] = process.argv.slice(1)
  const { readFileSync, realpathSync, writeSync } = require("fs")
  const load = require("module").createRequire(realpathSync(require.resolve(script)))
  const say = (value) => writeSync(1, "\\n${MARK}" + JSON.stringify(value) + "\\n")
  const paths = load.resolve.paths("any")
  const manifestIn = (folder) => {
    try {
      return Object(JSON.parse(readFileSync(folder + "/package.json", "utf8")))
    } catch {}
  }
  const copiesOf = (name) => paths.flatMap((path) => {
    const top = name.split("/", name.startsWith("@") ? 2 : 1).join("/")
    const manifest = manifestIn(path + "/" + top)
    const owner = manifestIn(require("path").dirname(path))
    const isUsers = owner ? !/^(@n8n.|n8n$)/.test(owner.name) && top in Object(owner.dependencies) : !path.includes("/.pnpm/")
    return manifest ? { folder: realpathSync(path + "/" + top), version: manifest.version ?? null, isUsers } : []
  })
  const copies = Object.fromEntries(JSON.parse(located).map((name) => [name, copiesOf(name)]))
  say({ version: "Node " + process.versions.node, paths, copies })
  for (const name of names) {
    try {
      load(name)
      say({ name })
    } catch (error) {
      say({ name, error: String(error?.message).split("\\n")[0] })
    }
  }
  process.exit()`

const IN_PYTHON = `
import importlib, importlib.machinery, importlib.metadata, json, os, pkgutil, platform, re, sys

def say(**fields):
    os.write(1, ("\\n${MARK}" + json.dumps(fields) + "\\n").encode())

def plain(text):
    return re.sub(r"[-_.]+", "-", text or "").lower()

def or_else(fallback, find, *args):
    try:
        return find(*args) or fallback
    except Exception:
        return fallback

owners = or_else({}, lambda: importlib.metadata.packages_distributions())

def optional_for(module):
    lines = [line for owner in owners.get(module, [module]) for line in or_else([], importlib.metadata.requires, owner)]
    return sorted({plain(re.match(r"[\\w.-]*", line)[0]) for line in lines if re.search(r";.*\\bextra *==", line)})

def packages():
    found = pkgutil.iter_modules([path for path in sys.path if path and path != os.getcwd()])
    names = {module.name for module in found if not module.name.startswith("_") and module.name.isidentifier()}
    standard = os.path.dirname(os.__file__)
    names -= {module.name for module in pkgutil.iter_modules([standard, os.path.join(standard, "lib-dynload")])}
    return {name: optional_for(name) for name in sorted(names)}

def imports_of(name):
    found = {module for module, names in owners.items() if plain(name) in map(plain, names)}
    return sorted(module for module in found if module.isidentifier() and not module.startswith("_"))

def version_in(path, name):
    found = (item for owner in owners.get(name, []) for item in importlib.metadata.distributions(name=owner, path=[path]))
    return next((item.version for item in found), None)

def copies_of(name):
    if name in sys.stdlib_module_names:
        return []
    specs = [(path, importlib.machinery.PathFinder.find_spec(name, [path])) for path in paths]
    return [
        dict(folder=os.path.join(path, name), version=version_in(path, name), isUsers=not path.startswith(sys.prefix))
        for path, spec in specs if spec and spec.origin
    ]

paths = [path or os.getcwd() for path in sys.path]
copies = {name: or_else([], copies_of, name) for name in json.loads(sys.argv[1])}
say(version="Python " + platform.python_version(), paths=paths, copies=copies, packages=or_else({}, packages))
for name in sys.argv[2:]:
    try:
        importlib.import_module(name)
        say(name=name)
    except BaseException as error:
        say(name=name, error=f"{type(error).__name__}: {error}", imports=imports_of(name))
os._exit(0)`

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
 * Loads and locates modules with the runner's bare interpreter, and leaves nothing of it behind. Undefined where the
 * command is not an interpreter, or does not get as far as the first module.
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
    const [interpreter, ...modules] = lines.flatMap(
      (line) => (line.startsWith(MARK) && ifPossible(() => JSON.parse(line.slice(MARK.length)))) || [],
    )
    const name = plan.names[modules.length]
    const error = Option.match(exit, {
      onSome: (status) => `the interpreter ended with ${describeExit(status)}`,
      onNone: () => `the interpreter was still loading it after ${plan.timeoutMs / 1000} s`,
    })
    const opinion: Opinion = { ...interpreter, modules: name === undefined ? modules : [...modules, { name, error }] }
    return interpreter === undefined ? undefined : opinion
  }).pipe(Effect.scoped, Effect.option, Effect.map(Option.getOrUndefined))
