import { expect, test } from "vitest"
import { configure, IMAGE } from "../support/host.js"
import { fc, forAll } from "../support/property.js"

// A model of the Go launcher: its file as Go's JSON decoder reads it, and the environment that it builds from that.
// An object is a list of pairs here, since a key may come twice.
function goEntry(pairs) {
  const entry = { type: "", command: "", allowed: [], overrides: {} }
  for (const [key, value] of pairs) {
    const name = key.toLowerCase()
    if (name === "runner-type") entry.type = value ?? entry.type
    if (name === "command") entry.command = value ?? entry.command
    if (name === "allowed-env") entry.allowed = value ?? []
    if (name === "env-overrides") entry.overrides = value === null ? {} : { ...entry.overrides, ...value }
  }
  return entry
}

function goEnvironment({ allowed, overrides }, own) {
  const kept = ["LANG", "PATH", "TZ", "TERM", ...allowed].filter((name) => name in own)
  return {
    ...Object.fromEntries(kept.map((name) => [name, own[name]])),
    N8N_RUNNERS_AUTO_SHUTDOWN_TIMEOUT: "15",
    N8N_RUNNERS_TASK_TIMEOUT: "60",
    ...Object.fromEntries(Object.entries(overrides).map(([name, value]) => [name, value ?? ""])),
    N8N_RUNNERS_TASK_BROKER_URI: "http://127.0.0.1:5679",
    N8N_RUNNERS_GRANT_TOKEN: "",
    N8N_RUNNERS_HEALTH_CHECK_SERVER_ENABLED: "true",
    N8N_RUNNERS_HEALTH_CHECK_SERVER_PORT: "5681",
  }
}

const NAMES = [
  "NODE_FUNCTION_ALLOW_BUILTIN",
  "NODE_FUNCTION_ALLOW_EXTERNAL",
  "NODE_OPTIONS",
  "HOME",
  "PATH",
  "DB_PASSWORD",
]
const name = fc.constantFrom(...NAMES, "N8N_RUNNERS_AUTH_TOKEN", "db_password", " HOME", "*", "HOME,DB_PASSWORD")
const value = fc.constantFrom("", "*", "crypto", "fs,path")
const list = fc.array(name, { maxLength: 4 })
const map = fc.dictionary(name, fc.option(value), { maxKeys: 3 })
const pair = (keys, values) => fc.tuple(fc.constantFrom(...keys), values)

const pairs = fc
  .array(
    fc.oneof(
      pair(["allowed-env", "Allowed-Env"], fc.option(list)),
      pair(["env-overrides", "ENV-OVERRIDES"], fc.option(map)),
      pair(["command", "Command"], fc.constantFrom(null, "python")),
      pair(["runner-type", "Runner-Type"], fc.constantFrom(null, "javascript", "JavaScript")),
      // Keys that Go ignores, however near they come.
      pair(["allowedEnv", "allowed_env", "allowed-envs"], list),
      pair(["env", "envOverrides", "env_overrides", "defaultEnv"], map),
    ),
    { maxLength: 7 },
  )
  .map((more) => [["runner-type", "javascript"], ["workdir", "/home"], ["command", "node"], ...more])

const written = (entry) => `{${entry.map((member) => member.map((part) => JSON.stringify(part)).join(":"))}}`

test("a file that works with the Go launcher gives its runner the same environment here, less the auth token", () => {
  forAll(
    fc.array(pairs, { minLength: 1, maxLength: 3 }),
    fc.dictionary(fc.constantFrom(...NAMES), value),
    (entries, env) => {
      const chosen = entries.map(goEntry).find(({ type }) => type === "javascript")
      fc.pre(chosen !== undefined)
      // The built-in runners are installed, so that anything inherited from them would show.
      const ours = configure({ file: `{"task-runners": [${entries.map(written)}]}`, env, files: IMAGE })
      const { N8N_RUNNERS_AUTH_TOKEN: _, ...theirs } = goEnvironment(chosen, { ...env })
      expect(ours.errors).toEqual([])
      expect(ours.env).toEqual(theirs)
      expect(ours.runners[0].command).toEqual(chosen.command)
    },
  )
})
