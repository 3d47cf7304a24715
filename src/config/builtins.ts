// n8n's two runners as the launcher knows them: in an n8nio/runners image, or installed on a plain host.

import { delimiter, dirname, join, resolve } from "node:path"
import * as Either from "effect/Either"
import { SURVIVE_REJECTIONS } from "./command.js"
import type { Host } from "./host.js"
import type { Entry } from "./schema.js"

export const BUILT_IN_TYPES = ["javascript", "python"]

const VENV_PYTHON = ".venv/bin/python"
const PYTHON_RUNNER = "@n8n/task-runner-python"

// The layout of the n8nio/runners images.
const IMAGE_WORKDIR = "/home/runner"
const IMAGE_NODE = "/usr/local/bin/node"
const IMAGE_SCRIPT = "/opt/runners/task-runner-javascript/dist/start.js"
const IMAGE_PYTHON_HOME = "/opt/runners/task-runner-python"
const IMAGE_PYTHON = join(IMAGE_PYTHON_HOME, VENV_PYTHON)

export const HARDENING = ["--disallow-code-generation-from-strings", "--disable-proto=delete"]
/** Without it, Node 26 warns of localStorage at each start. */
const NO_WEB_STORAGE = "--no-experimental-webstorage"
export const NODE_FLAGS: ReadonlyArray<string> = [...HARDENING, NO_WEB_STORAGE, SURVIVE_REJECTIONS]
const PYTHON_ARGS = ["-I", "-B", "-X", "disable_remote_debug", "-m", "src.main"]
/** Arguments that are known to hold no secret. */
export const STOCK_ARGS: ReadonlyArray<string> = [...NODE_FLAGS, ...PYTHON_ARGS]

const ALLOWED_FOR_BOTH = [
  "N8N_RUNNERS_AUTO_SHUTDOWN_TIMEOUT",
  "N8N_RUNNERS_GRACEFUL_SHUTDOWN_TIMEOUT",
  "N8N_RUNNERS_TASK_TIMEOUT",
  "N8N_RUNNERS_MAX_CONCURRENCY",
  "N8N_SENTRY_DSN",
  "N8N_VERSION",
  "ENVIRONMENT",
  "DEPLOYMENT_NAME",
]

/** A Node that lacks a flag would not start, and the launcher can vouch only for its own. */
const quietFlags = (command: string, host: Host): ReadonlyArray<string> =>
  [command, host.realPath(command)].includes(host.execPath) ? [NO_WEB_STORAGE].filter(host.nodeHasFlag) : []

const javascript = (workdir: string, command: string, script: string, host: Host): Entry => ({
  "runner-type": "javascript",
  workdir,
  command,
  args: [...HARDENING, ...quietFlags(command, host), script],
  "health-check-server-port": "5681",
  "allowed-env": [
    "GENERIC_TIMEZONE",
    "NODE_OPTIONS",
    "NODE_PATH",
    "HOME",
    "N8N_RUNNERS_SHUTDOWN_FORCE_KILL_MARGIN",
    ...ALLOWED_FOR_BOTH,
  ],
  "default-env": { NODE_FUNCTION_ALLOW_BUILTIN: "crypto", NODE_FUNCTION_ALLOW_EXTERNAL: "moment" },
})

const PYTHON: Entry = {
  "runner-type": "python",
  workdir: IMAGE_WORKDIR,
  command: IMAGE_PYTHON,
  args: PYTHON_ARGS,
  "health-check-server-port": "5682",
  "allowed-env": ["N8N_RUNNERS_LAUNCHER_LOG_LEVEL", ...ALLOWED_FOR_BOTH],
  "default-env": { N8N_RUNNERS_STDLIB_ALLOW: "", N8N_RUNNERS_EXTERNAL_ALLOW: "" },
}

/** Before about February 2026 the runner's code lay outside site-packages, and -I would have Python ignore its path. */
const OLDER_PYTHON: Entry = {
  ...PYTHON,
  args: PYTHON_ARGS.filter((word) => word !== "-I"),
  "env-overrides": { PYTHONPATH: IMAGE_PYTHON_HOME },
}

/** As n8n's internal mode runs it: from its own folder, which -I would have Python ignore. */
const pythonIn = (home: string): Entry => ({
  ...PYTHON,
  workdir: home,
  command: join(home, VENV_PYTHON),
  args: PYTHON_ARGS.filter((word) => word !== "-I"),
})

const globalPackages = ({ execPath }: Host): string => join(execPath, "../../lib/node_modules")

/** A file of each n8n that is installed in the working directory, on PATH, or beside this Node. */
const n8nFiles = (host: Host): ReadonlyArray<string> =>
  [
    host.resolveModule("n8n/package.json", host.cwd),
    ...(host.env.PATH ?? "").split(delimiter).map((folder) => host.realPath(resolve(host.cwd, folder, "n8n"))),
    host.realPath(join(globalPackages(host), "n8n/package.json")),
  ].filter((path) => path !== undefined)

/** The folder that holds n8n's package, from its package.json or its bin/n8n. */
const besideN8n = (file: string): string => join(file, file.endsWith(".json") ? "../.." : "../../..")

/** The JavaScript runner's script, as the working directory sees it, or else as an n8n does. */
const installedScript = (host: Host): string | undefined => {
  for (const folder of [host.cwd, ...n8nFiles(host).map(dirname)]) {
    const script = host.resolveModule("@n8n/task-runner/start", folder)
    if (script !== undefined) return script
  }
  return undefined
}

/** Where the Python runner may be: among the working directory's packages, beside an n8n, or among this Node's. */
const pythonHomes = (host: Host): ReadonlyArray<string> =>
  [join(host.cwd, "node_modules"), ...n8nFiles(host).map(besideN8n), globalPackages(host)].map((packages) =>
    join(packages, PYTHON_RUNNER),
  )

const installedPython = (host: Host): string | undefined =>
  pythonHomes(host).find((home) => host.realPath(join(home, VENV_PYTHON)) !== undefined)

/** The files that would show a runner of that type on a plain host. */
const filesShowing = (type: "javascript" | "python", host: Host): ReadonlyArray<string> => {
  if (type === "python") return pythonHomes(host).map((home) => join(home, VENV_PYTHON))
  return [join(host.cwd, "node_modules"), globalPackages(host)].flatMap((packages) =>
    ["n8n", "@n8n/task-runner"].map((name) => join(packages, name, "package.json")),
  )
}

/** The built-in runner of a type, if it is installed on this machine. */
export const builtIn = (type: string, host: Host): Entry | undefined => {
  if (type === "python") {
    if (host.realPath(IMAGE_PYTHON) !== undefined)
      return host.realPath(`${IMAGE_PYTHON_HOME}/src`) === undefined ? PYTHON : OLDER_PYTHON
    const home = installedPython(host)
    return home === undefined ? undefined : pythonIn(home)
  }
  if (type !== "javascript") return undefined
  if (host.realPath(IMAGE_SCRIPT) !== undefined) return javascript(IMAGE_WORKDIR, IMAGE_NODE, IMAGE_SCRIPT, host)
  const script = installedScript(host)
  return script === undefined ? undefined : javascript(host.cwd, host.execPath, script, host)
}

/** Why a type has no built-in runner, and what would give it one. */
export const whyNoBuiltIn = (type: string, host: Host): { readonly cause: string; readonly remedy: string } => {
  const install = "Install the runner"
  if (type !== "javascript" && type !== "python")
    return { cause: "only javascript and python have built-in runners", remedy: install }
  const forbidden = [type === "python" ? IMAGE_PYTHON : IMAGE_SCRIPT, ...filesShowing(type, host)].find((path) =>
    Either.match(host.read(path), { onLeft: (code) => code === "EACCES", onRight: () => false }),
  )
  if (forbidden !== undefined) {
    return {
      cause: `the launcher's user has no permission to reach ${forbidden}, or what it links to`,
      remedy: "Let that user read those folders, or install the runner and its interpreter outside home folders",
    }
  }
  const cause =
    type === "python"
      ? `there is no Python runner at ${IMAGE_PYTHON}, nor one with a .venv in @n8n/task-runner-python beside n8n`
      : "neither @n8n/task-runner nor n8n is installed in the working directory or on PATH"
  return { cause, remedy: install }
}

/** An entry's own keys win whole, but for the two maps, where each variable does. Empty text counts as no key. */
export const filledIn = (entry: Entry, base: Entry): Entry => ({
  ...base,
  ...Object.fromEntries(Object.entries(entry).filter(([, value]) => value !== "")),
  "default-env": { ...base["default-env"], ...entry["default-env"] },
  "env-overrides": {
    ...Object.fromEntries(
      Object.entries(base["env-overrides"] ?? {}).filter(([name]) => !(name in (entry["default-env"] ?? {}))),
    ),
    ...entry["env-overrides"],
  },
})
