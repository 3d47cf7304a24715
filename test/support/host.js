import * as Either from "effect/Either"
import { adviceFor } from "../../src/advice/advice.js"
import { messagesOf } from "../../src/config/findings.js"
import { environmentOf } from "../../src/config/host.js"
import { readSettings } from "../../src/config/readSettings.js"
import { resolveRunners } from "../../src/config/resolveRunners.js"

export const CONFIG_PATH = "/etc/n8n-task-runners.json"

/** The files of an n8nio/runners image that the built-in runners look for. */
export const IMAGE = {
  "/opt/runners/task-runner-javascript/dist/start.js": "",
  "/opt/runners/task-runner-python/.venv/bin/python": "",
}

/** The script of a runner that gets the preload, and the files that make it one. */
export const STOCK_SCRIPT = "/opt/runners/task-runner-javascript/dist/start.js"
export const stockPackage = (version = "2.41.1") => ({
  "/opt/runners/task-runner-javascript/package.json": JSON.stringify({ name: "@n8n/task-runner", version }),
})

/** A machine that holds only `files`. The user can't write to the `readOnly` folders, or reach the `forbidden` paths. */
export const fakeHost = ({
  env,
  files = {},
  isPid1 = false,
  readOnly = [],
  forbidden = [],
  execPath = "/usr/bin/node",
  nodeFlags = [],
} = {}) => ({
  env: environmentOf({ N8N_RUNNERS_AUTH_TOKEN: "the-auth-token", ...env }),
  isPid1,
  cwd: "/srv",
  ownFolder: "/opt/task-runner-launcher",
  execPath,
  nodeHasFlag: (flag) => nodeFlags.includes(flag),
  list: (folder) => [
    ...new Set(Object.keys(files).flatMap((path) => new RegExp(`^${folder}/[^/]+`).exec(path)?.[0] ?? [])),
  ],
  read: (path) =>
    path in files
      ? Either.right(Buffer.from(files[path]))
      : Either.left(forbidden.includes(path) ? "EACCES" : "ENOENT"),
  isWritableFolder: (path) => !readOnly.includes(path),
  realPath: (path) => (path in files ? path : undefined),
  resolveModule: () => undefined,
})

export const settingsOf = (env) => readSettings(fakeHost({ env })).settings

export const entry = (keys) => ({ "runner-type": "javascript", workdir: "/home", command: "node", ...keys })

/** Reads a whole configuration. `file` is the config file's content, by default made of `entries`; null is no file. */
export function configure({ entries = [entry()], file, types = ["javascript"], files, purpose, ...machine } = {}) {
  const content = file === undefined ? JSON.stringify({ "task-runners": entries }, null, 2) : file
  const host = fakeHost({ ...machine, files: { ...(content !== null && { [CONFIG_PATH]: content }), ...files } })
  const { settings, runners, findings } = resolveRunners(types, readSettings(host), host, adviceFor(purpose ?? "serve"))
  return {
    settings,
    runners,
    env: Object.fromEntries([...(runners[0]?.env ?? [])].map(([name, { value }]) => [name, value])),
    errors: messagesOf(findings.all, "error"),
    warnings: messagesOf(findings.all, "warn"),
  }
}
