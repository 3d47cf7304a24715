// Where n8n's runners are on a plain host.
import { delimiter, dirname, join, resolve } from "node:path"
import type { Host } from "../host.js"

export const VENV_PYTHON = ".venv/bin/python"
const PYTHON_RUNNER = "@n8n/task-runner-python"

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
export const installedScript = (host: Host): string | undefined => {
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

export const installedPython = (host: Host): string | undefined =>
  pythonHomes(host).find((home) => host.realPath(join(home, VENV_PYTHON)) !== undefined)

/** The files that would show a runner of that type on a plain host. */
export const filesShowing = (type: "javascript" | "python", host: Host): ReadonlyArray<string> => {
  if (type === "python") return pythonHomes(host).map((home) => join(home, VENV_PYTHON))
  return [join(host.cwd, "node_modules"), globalPackages(host)].flatMap((packages) =>
    ["n8n", "@n8n/task-runner"].map((name) => join(packages, name, "package.json")),
  )
}
