// How the sample runner runs a task that is code, under the real runners' rules for imports.
const { execFile } = require("node:child_process")
const { mkdtempSync, rmSync } = require("node:fs")
const { isBuiltin } = require("node:module")
const { tmpdir } = require("node:os")
const { join } = require("node:path")
const { runInNewContext } = require("node:vm")

const { env } = process
const namesIn = (list = "") => list.split(",").flatMap((name) => name.trim() || [])

/** n8n and its image come with moment. */
const load = (name) => (name === "moment" ? {} : require(name))

/** The JavaScript runner loads the packages that are named as it boots, and survives only one that is missing. */
function preload() {
  const list = env.NODE_FUNCTION_ALLOW_EXTERNAL
  for (const name of list === "*" ? [] : namesIn(list)) {
    try {
      load(name)
    } catch (error) {
      if (error.code !== "MODULE_NOT_FOUND") throw error
      console.error(`Allowlisted module '${name}' is not installed.`)
    }
  }
}

function guardedRequire(name) {
  const list = isBuiltin(name) ? env.NODE_FUNCTION_ALLOW_BUILTIN : env.NODE_FUNCTION_ALLOW_EXTERNAL
  if (list !== "*" && !namesIn(list).includes(name)) throw new Error(`Module '${name}' is disallowed`)
  return load(name)
}

// Each gives the task's `data`, or its `error`.

const inJavaScript = (code) =>
  runInNewContext(`(async () => {${code}\n})()`, { require: guardedRequire }).then(
    (result) => ({ data: { result } }),
    ({ message }) => ({ error: { message } }),
  )

let sockets
/** Python's multiprocessing keeps a folder from a runner's first task until its orderly exit. */
function makeSocketFolder() {
  if (sockets) return
  sockets = mkdtempSync(join(tmpdir(), "pymp-"))
  process.on("exit", () => rmSync(sockets, { recursive: true, force: true }))
}

const inPython = (code, interpreter, checksAllImports) =>
  new Promise((resolve) => {
    makeSocketFolder()
    const options = { env: { ...env, ...(checksAllImports && { N8N_RUNNERS_ALLOW_TRANSITIVE_IMPORTS: "" }) } }
    execFile(interpreter, ["-B", join(__dirname, "run-task.py"), code], options, (failure, output) =>
      resolve(
        failure
          ? { error: { message: `Task subprocess exited with code ${failure.code ?? failure.signal}` } }
          : JSON.parse(output.split("\n").at(-1)),
      ),
    )
  })

/** Task code that can end its runner. A helper's failure is plain data, with no frame of the task's. */
const MISTAKES = {
  reject: 'Promise.reject(new Error("nobody awaits this"))',
  request: 'Promise.reject({ message: "connection refused", stack: "Error: connection refused" })',
  timer: 'setTimeout(() => { throw new Error("nobody catches this") }, 10)',
  late: 'setTimeout(() => { throw new Error("nobody catches this") }, 300)',
}
const make = (mistake) => void runInNewContext(MISTAKES[mistake], { setTimeout })

module.exports = { make, preload, inJavaScript, inPython }
