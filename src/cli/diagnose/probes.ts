// Programs that a runner's own interpreter runs, in the runner's environment, to load the modules that are allowed.
// Each takes their names as arguments, and prints one marked line of JSON: a `Probed`.

export const MARK = "module-probe:"

export interface Probed {
  /** The interpreter's name and version. */
  readonly interpreter: string
  /** Where it looks for modules. */
  readonly paths: ReadonlyArray<string>
  readonly failures: ReadonlyArray<{
    readonly name: string
    readonly isMissing: boolean
    readonly error: string
    /** If the name is that of a Python distribution, what it is imported as. */
    readonly imports?: ReadonlyArray<string>
  }>
}

/** Its first argument is the runner's script, from which modules are resolved. */
export const IN_NODE = `
  const [script, ...names] = process.argv.slice(1)
  const load = require("module").createRequire(require("fs").realpathSync(require.resolve(script)))
  const failures = names.flatMap((name) => {
    try {
      load(name)
      return []
    } catch (error) {
      const line = String(error?.message).split("\\n")[0]
      return { name, isMissing: error?.code === "MODULE_NOT_FOUND" && line.includes("'" + name + "'"), error: line }
    }
  })
  const probed = { interpreter: "Node " + process.versions.node, paths: load.resolve.paths("any"), failures }
  process.stdout.write("\\n${MARK}" + JSON.stringify(probed) + "\\n", () => process.exit())`

export const IN_PYTHON = `
import importlib, importlib.metadata, json, os, platform, re, sys

def imports_of(name):
    plain = lambda text: re.sub(r"[-_.]+", "-", text or "").lower()
    owners = importlib.metadata.packages_distributions()
    found = {module for module, names in owners.items() if plain(name) in map(plain, names)}
    return sorted(module for module in found if module.isidentifier() and not module.startswith("_"))

failures = []
for name in sys.argv[1:]:
    try:
        importlib.import_module(name)
    except BaseException as error:
        missing = isinstance(error, ModuleNotFoundError) and (name + ".").startswith(f"{error.name}.")
        failure = {"name": name, "isMissing": missing, "error": f"{type(error).__name__}: {error}"}
        failures.append({**failure, "imports": imports_of(name) if missing else []})
paths = [path or os.getcwd() for path in sys.path]
print("\\n${MARK}" + json.dumps({"interpreter": "Python " + platform.python_version(), "paths": paths, "failures": failures}), flush=True)
os._exit(0)`
