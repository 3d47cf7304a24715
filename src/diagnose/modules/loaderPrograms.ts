// Programs that a runner's own interpreter runs, in the runner's environment, to load modules. Each takes their names
// as arguments, and prints marked lines of JSON: its `Interpreter`, and then one `Probed` as each module is done.

export const MARK = "module-probe:"

export interface Interpreter {
  /** The interpreter's name and version. */
  readonly version: string
  /** Where it looks for modules. */
  readonly paths: ReadonlyArray<string>
  /** For Python: each package there, with the distributions that its metadata names as optional. */
  readonly packages?: Readonly<Record<string, ReadonlyArray<string>>>
}

export interface Probed {
  readonly name: string
  /** Why the module does not load. Undefined if it does. */
  readonly error?: string
  /** If the name is that of a Python distribution, what it is imported as. */
  readonly imports?: ReadonlyArray<string>
}

/** The program for Node. Its first argument is the runner's script, from which modules are resolved. */
export const IN_NODE = `
  const [script, ...names] = process.argv.slice(1)
  const { realpathSync, writeSync } = require("fs")
  const load = require("module").createRequire(realpathSync(require.resolve(script)))
  const say = (value) => writeSync(1, "\\n${MARK}" + JSON.stringify(value) + "\\n")
  say({ version: "Node " + process.versions.node, paths: load.resolve.paths("any") })
  for (const name of names) {
    try {
      load(name)
      say({ name })
    } catch (error) {
      say({ name, error: String(error?.message).split("\\n")[0] })
    }
  }
  process.exit()`

export const IN_PYTHON = `
import importlib, importlib.metadata, json, os, pkgutil, platform, re, sys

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

say(version="Python " + platform.python_version(), paths=[path or os.getcwd() for path in sys.path], packages=or_else({}, packages))
for name in sys.argv[1:]:
    try:
        importlib.import_module(name)
        say(name=name)
    except BaseException as error:
        say(name=name, error=f"{type(error).__name__}: {error}", imports=imports_of(name))
os._exit(0)`
