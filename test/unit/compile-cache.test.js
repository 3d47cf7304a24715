import { expect, test } from "vitest"
import { configure, entry } from "../support/host.js"

const STOCK = "/opt/runners/task-runner-javascript/dist/start.js"
const BUILTIN = "NODE_FUNCTION_ALLOW_BUILTIN"
const files = { "/list": "crypto, fs\n" }

const cacheOf = ({ overrides, env, ...keys } = {}) =>
  configure({ entries: [entry({ args: [STOCK], "env-overrides": overrides, ...keys })], env, files }).runners[0]
    .compileCache

test.each([
  [{}, "/home/runner/.cache/task-runner-launcher"],
  [{ env: { XDG_CACHE_HOME: "/var/cache" } }, "/var/cache/task-runner-launcher"],
  [{ env: { XDG_CACHE_HOME: "relative" } }, "/home/runner/.cache/task-runner-launcher"],
  [{ env: { NODE_DISABLE_COMPILE_CACHE: "" } }, "/home/runner/.cache/task-runner-launcher"],
  [{ env: { NODE_COMPILE_CACHE: "/the/launchers/own" } }, "/home/runner/.cache/task-runner-launcher"],
  [{ overrides: { [BUILTIN]: "crypto,node:path,fsevents" } }, "/home/runner/.cache/task-runner-launcher"],
])("n8n's JavaScript runner with %j has its compile cache in %s", (setUp, path) => {
  expect(cacheOf(setUp)).toEqual({ _tag: "Folder", path })
})

test.each([
  ...["*", "fs", "node:fs", "fs/promises", "node:fs/promises", "child_process", "node:worker_threads", "module"].map(
    (name) => [{ overrides: { [BUILTIN]: `crypto, ${name}` } }, `${BUILTIN} has ${name},`],
  ),
  [{ overrides: { [`${BUILTIN}_FILE`]: "/list" } }, `${BUILTIN} has fs,`],
  [{ overrides: { NODE_FUNCTION_ALLOW_EXTERNAL: "*" } }, "NODE_FUNCTION_ALLOW_EXTERNAL has *"],
  [{ overrides: { N8N_RUNNERS_INSECURE_MODE: "true" } }, "insecure mode"],
  [{ env: { NODE_DISABLE_COMPILE_CACHE: "1" } }, "NODE_DISABLE_COMPILE_CACHE"],
  [{ overrides: { NODE_DISABLE_COMPILE_CACHE: "1" } }, "NODE_DISABLE_COMPILE_CACHE"],
  [{ env: { HOME: "" } }, "no home folder"],
])("n8n's JavaScript runner with %j has no compile cache", (setUp, reason) => {
  expect(cacheOf(setUp)).toEqual({ _tag: "None", reason: expect.stringContaining(reason) })
})

test("a NODE_COMPILE_CACHE that reaches the runner is left alone, whatever its lists allow", () => {
  expect(cacheOf({ overrides: { NODE_COMPILE_CACHE: "/own", [BUILTIN]: "*" } })).toEqual({ _tag: "Own" })
})

test.each([{ args: ["/own.js"] }, { command: "/wrapper.sh" }])("another program, %j, gets no compile cache", (keys) => {
  expect(cacheOf(keys)).toBeUndefined()
})
