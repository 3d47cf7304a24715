// A sample runner that doubles numbers. With no option it treats signals, idleness and the broker as the JavaScript
// runner of n8n 2.41 does. Its argument is a JSON object of the options below.
const { EventEmitter } = require("node:events")
const { appendFileSync, existsSync, rmSync } = require("node:fs")

const { env } = process
const {
  type = "javascript",
  /** A file that gets a line for its start, for each signal and for its child. */
  diary,
  /** It has the Python runner's habits. */
  python = false,
  /** What runs a Python task that is code. */
  interpreter = "/usr/bin/python3",
  /** It takes a task that is code for one that doubles a number. */
  ignoresCode = false,
  /** It ignores N8N_RUNNERS_ALLOW_TRANSITIVE_IMPORTS, as before about n8n 2.28. */
  checksAllImports = false,
  /** Crashes on any connection to its health port, as with n8n 1.123.69 to 1.123.81. */
  crashesOnProbe = false,
  /** Stays up and healthy once it has lost the broker, as up to about n8n 2.8. */
  outlivesBroker = python,
  /** On SIGTERM it stops offering and finishes its tasks, as before n8n 2.30. */
  stopsOffering = python,
  /** Its own time to stop. */
  graceMs = 1000 * (env.N8N_RUNNERS_GRACEFUL_SHUTDOWN_TIMEOUT ?? (stopsOffering ? 10 : 30)),
  slots = Number(env.N8N_RUNNERS_MAX_CONCURRENCY ?? (python ? 5 : 10)),
  /** The time to its first offers, and between its looks at them. */
  offerMs = 250,
  /** The time between the Python runner's attempts to connect. */
  retryMs = 5000,
  bootMs = 0,
  /** The time to load its allowed packages, during which the JavaScript runner's idle timer runs already. */
  loadMs = 0,
  /** The time from closing its health port to its exit. */
  exitMs = 0,
  healthStatus = 200,
  /** Never exits by itself. */
  clings = false,
  /** Starts a child process that would outlive it. */
  forks = false,
  /** A file. The runner that finds it removes it, opens its port, and dies of a heap error with no connection. */
  doom,
  /** A module to run first. It may export a promise. */
  prelude,
} = JSON.parse(process.argv[2] ?? "{}")

function record(what, pid = process.pid) {
  if (diary)
    appendFileSync(diary, `${JSON.stringify({ what, pid, type, at: Number(process.hrtime.bigint()) / 1e6 })}\n`)
}
record("start")

const OFFER_VALID_MS = 5000
const GOODBYE_MS = 3000
const DOOMED_MS = 400
const complain = python ? console.log : console.error
const offers = new Map()
const tasks = new Set()
let health
let broker
let offering
let idleTimer
let leavesWhenFree = false
let isSignalled = false
let isDraining = false
let isIdle = false
let ids = 0

const nextId = () => String(ids++)

/** It has the three methods of n8n's class of this name, and its event, so that the preload fits it. */
class TaskRunner extends EventEmitter {
  get ws() {
    return broker
  }

  onMessage(message) {
    HANDLERS[message.type]?.(message)
  }

  send(message) {
    broker.send(JSON.stringify(message))
  }

  sendOffers() {
    renewOffers()
  }
}
module.exports = { TaskRunner }

const runner = new TaskRunner().on("runner:reached-idle-timeout", leaveIdle)
const say = (message) => runner.send(message)

function leave(code, words) {
  if (clings) return
  if (words) complain(words)
  health.close()
  if (exitMs) setTimeout(process.exit, exitMs, code)
  else process.exit(code)
}

/** It says goodbye to the broker, and fails if no answer comes. */
function leaveIdle() {
  if (clings) return
  console.log(python ? "Reached idle timeout, starting shutdown..." : "Received IDLE_TIMEOUT signal, shutting down...")
  isIdle = true
  stopOffering()
  broker.close(1000)
  setTimeout(leave, GOODBYE_MS, 1, python ? "Shutdown timed out after 3s" : "Shutdown timeout reached")
}

function restartIdleTimer() {
  clearTimeout(idleTimer)
  const idleMs = 1000 * env.N8N_RUNNERS_AUTO_SHUTDOWN_TIMEOUT
  if (idleMs > 0 && !isSignalled) idleTimer = setTimeout(() => tasks.size === 0 && leaveIdle(), idleMs)
}

function stopOffering() {
  clearInterval(offering)
  offering = undefined
  offers.clear()
}

function leaveWhenFree() {
  stopOffering()
  leavesWhenFree = true
  if (tasks.size === 0) leave(0)
}

function renewOffers() {
  // It keeps an offer a little longer than the broker does, which leaves a gap.
  for (const [id, madeAt] of offers) if (Date.now() - madeAt > OFFER_VALID_MS + 100) offers.delete(id)
  while (offering && offers.size + tasks.size < slots) {
    const offerId = nextId()
    offers.set(offerId, Date.now())
    say({ type: "runner:taskoffer", taskType: type, offerId, validFor: OFFER_VALID_MS })
  }
}

function endTask(taskId) {
  tasks.delete(taskId)
  restartIdleTimer()
  if (leavesWhenFree) leaveWhenFree()
  else renewOffers()
}

/** The JavaScript runner's tasks that wait for their data. */
const awaitingData = new Map()

function requestData(taskId) {
  say({ type: "runner:taskdatarequest", taskId, requestId: taskId })
  return new Promise((resolve) => awaitingData.set(taskId, resolve))
}

/** A task that has been cancelled gets no answer. */
function answer(taskId, outcome) {
  if (!tasks.has(taskId)) return
  say({ type: outcome.error ? "runner:taskerror" : "runner:taskdone", taskId, ...outcome })
  endTask(taskId)
}

/** `script` is run with the runner's own `require`, as code that has escaped the sandbox would be. */
async function runSample(taskId, { n = 0, takesMs = 0, blocksMs = 0, computesMs = 0, mistake, script, error }) {
  if (!python) await requestData(taskId)
  if (mistake) require("./code.cjs").make(mistake)
  if (script) await require("node:vm").runInNewContext(script, { require, process, setTimeout, setImmediate })
  // All tasks share one thread, so one that computes holds up the others and the health port.
  Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, blocksMs)
  for (const end = performance.now() + computesMs; performance.now() < end; );
  const data = { doubled: n * 2, pid: process.pid, cwd: process.cwd(), env }
  setTimeout(answer, takesMs, taskId, error ? { error } : { data })
}

async function runCode(taskId, { code, nodeMode, items }) {
  const { inJavaScript, inPython } = require("./code.cjs")
  // The Python runner drops a message that lacks a field.
  if (!nodeMode || (python && !items)) return
  if (!python) await requestData(taskId)
  answer(taskId, await (python ? inPython(code, interpreter, checksAllImports) : inJavaScript(code)))
}

const HANDLERS = {
  "broker:inforequest": () => say({ type: "runner:info", name: "sample", types: [type] }),
  "broker:runnerregistered": () => {
    if (python) {
      console.log("Registered with broker")
      restartIdleTimer()
    }
    if (!leavesWhenFree) offering = setInterval(renewOffers, offerMs)
  },
  "broker:taskofferaccept": ({ offerId, taskId }) => {
    if (!offers.delete(offerId)) return say({ type: "runner:taskrejected", taskId, reason: "no such offer" })
    tasks.add(taskId)
    restartIdleTimer()
    return say({ type: "runner:taskaccepted", taskId })
  },
  "broker:taskcancel": ({ taskId }) => endTask(taskId),
  "broker:taskdataresponse": ({ requestId }) => awaitingData.get(requestId)?.(),
  "broker:tasksettings": ({ taskId, settings }) => {
    if (tasks.has(taskId)) (settings.code && !ignoresCode ? runCode : runSample)(taskId, settings)
  },
  "broker:drain": () => {
    isDraining = true
    if (isSignalled && !python) leaveWhenFree()
    else stopOffering()
  },
}

/** Python's WebSocket library would go to the proxy, even for 127.0.0.1. This one goes nowhere. */
function isCaughtByProxy(hostname) {
  const exempt = (env.no_proxy ?? env.NO_PROXY ?? "").split(",").some((name) => [hostname, "*"].includes(name.trim()))
  return python && !exempt && ["https_proxy", "HTTPS_PROXY", "http_proxy", "HTTP_PROXY"].some((name) => env[name])
}

function connect() {
  const WebSocket = require("ws")
  const { host, hostname } = new URL(env.N8N_RUNNERS_TASK_BROKER_URI)
  if (isCaughtByProxy(hostname)) return complain("The proxy does not answer")
  broker = new WebSocket(`ws://${host}/runners/_ws?id=${env.N8N_RUNNERS_ID ?? `runner-${process.pid}`}`, {
    maxPayload: Number(env.N8N_RUNNERS_MAX_PAYLOAD ?? 2 ** 30),
    headers: { authorization: `Bearer ${env.N8N_RUNNERS_GRANT_TOKEN}` },
  })
  broker.on("message", (data) => runner.onMessage(JSON.parse(data)))
  broker.on("error", ({ message }) => {
    if (!python) leave(1, `No broker: ${message}`)
    else if (message.endsWith("403")) leave(0, "server rejected WebSocket connection: HTTP 403")
  })
  return broker.on("close", () => {
    stopOffering()
    clearTimeout(idleTimer)
    if (isIdle) leave(0)
    else if (python) setTimeout(connect, retryMs)
    else if (isDraining || isSignalled) leave(0)
    else if (!outlivesBroker) leave(1, "Connection to task broker closed unexpectedly")
  })
}

function onSigterm() {
  record("SIGTERM")
  isSignalled = true
  clearTimeout(idleTimer)
  if (stopsOffering || isDraining || !broker || broker.readyState > 1) leaveWhenFree()
  setTimeout(() => {
    if (python) leavesWhenFree = false
    else leave(stopsOffering ? 1 : 0, stopsOffering ? "Shutdown timeout reached" : undefined)
  }, graceMs)
}

/** The Python runner checks these only once its port is open, and strips no quotes. */
function badPythonSetting() {
  const numbers = [
    "MAX_CONCURRENCY",
    "MAX_PAYLOAD",
    "AUTO_SHUTDOWN_TIMEOUT",
    "TASK_TIMEOUT",
    "GRACEFUL_SHUTDOWN_TIMEOUT",
  ]
  const isBad = (name, value) => {
    if (name.endsWith("_ALLOW")) {
      const names = new Set(value.split(",").flatMap((part) => part.trim() || []))
      return names.has("*") && names.size > 1
    }
    return !/^\s*\d+\s*$/.test(value) || (Number(value) === 0 && /^(TASK|GRACEFUL)/.test(name))
  }
  return [...numbers, "STDLIB_ALLOW", "EXTERNAL_ALLOW"].find((name) => {
    const value = env[`N8N_RUNNERS_${name}`]
    return value !== undefined && isBad(name, value)
  })
}

function healthServer() {
  if (python) {
    const answer = `HTTP/1.1 ${healthStatus} OK\r\n\r\nOK`
    return require("node:net").createServer((socket) =>
      socket
        .on("error", () => {})
        .resume()
        .end(answer),
    )
  }
  const server = require("node:http").createServer((_, response) => response.writeHead(healthStatus).end())
  return server.on("connection", () => {
    if (crashesOnProbe)
      throw new TypeError("Cannot assign to read only property 'prependListener' of object '#<Socket>'")
  })
}

function meetDoom() {
  rmSync(doom, { force: true })
  setTimeout(leave, DOOMED_MS, 134, "FATAL ERROR: Reached heap limit - JavaScript heap out of memory")
}

async function boot() {
  if (forks) {
    const forever = ["-e", "setInterval(() => {}, 1000)"]
    record("child", require("node:child_process").spawn(process.execPath, forever, { stdio: "inherit" }).pid)
  }
  if (prelude) await require(prelude)
  if (!python && !ignoresCode && env.NODE_FUNCTION_ALLOW_EXTERNAL) require("./code.cjs").preload()
  if (bootMs + loadMs) await new Promise((resolve) => setTimeout(resolve, bootMs + loadMs))
  if (!python && loadMs > (1000 * env.N8N_RUNNERS_AUTO_SHUTDOWN_TIMEOUT || loadMs)) {
    console.error("Error: Failed to connect to n8n task broker")
    process.exit(1)
  }
  health = healthServer().listen(env.N8N_RUNNERS_HEALTH_CHECK_SERVER_PORT, "127.0.0.1", () => {
    const bad = python && badPythonSetting()
    if (bad) return leave(1, `Invalid configuration: N8N_RUNNERS_${bad}`)
    if (doom && existsSync(doom)) return meetDoom()
    console.log(python ? "Starting runner..." : "Health check server listening on 127.0.0.1")
    process.on("SIGTERM", onSigterm)
    // The JavaScript runner's idle timer does not wait for n8n to let it in.
    if (!python) restartIdleTimer()
    return connect()
  })
}
boot().catch((error) => {
  console.error("The runner could not boot:", error)
  process.exit(1)
})
