// A sample runner that doubles numbers. It treats signals, idleness and the broker as n8n's JavaScript runner does.
// Its argument is a JSON object of the options below.
const { appendFileSync } = require("node:fs")

const { env } = process
const {
  type = "javascript",
  /** A file that gets a line for its start, for each signal and for its child. */
  diary,
  idleMs = Number(env.N8N_RUNNERS_AUTO_SHUTDOWN_TIMEOUT) * 1000,
  bootMs = 0,
  healthStatus = 200,
  /** Never exits by itself. */
  clings = false,
  /** Starts a child process that would outlive it. */
  forks = false,
  /** A module to run first. It may export a promise. */
  prelude,
} = JSON.parse(process.argv[2] ?? "{}")

function record(what, pid = process.pid) {
  if (diary)
    appendFileSync(diary, `${JSON.stringify({ what, pid, type, at: Number(process.hrtime.bigint()) / 1e6 })}\n`)
}
record("start")

const leave = (code) => clings || process.exit(code)

function work() {
  const WebSocket = require("ws")
  const { host } = new URL(env.N8N_RUNNERS_TASK_BROKER_URI)
  const broker = new WebSocket(`ws://${host}/runners/_ws?id=runner-${process.pid}`, {
    headers: { authorization: `Bearer ${env.N8N_RUNNERS_GRANT_TOKEN}` },
  })
  const say = (message) => broker.send(JSON.stringify(message))
  const offer = () => say({ type: "runner:taskoffer", taskType: type, offerId: String(Math.random()), validFor: 5000 })
  let busy = false
  let drained = false
  let signalled = false
  let idleTimer
  const rest = () => {
    if (drained) return leave(0)
    offer()
    if (env.N8N_RUNNERS_AUTO_SHUTDOWN_TIMEOUT !== "0") idleTimer = setTimeout(() => signalled || leave(0), idleMs)
  }
  const handlers = {
    "broker:inforequest": () => say({ type: "runner:info", name: "sample", types: [type] }),
    "broker:runnerregistered": rest,
    "broker:taskofferaccept": ({ taskId }) => {
      busy = true
      clearTimeout(idleTimer)
      say({ type: "runner:taskaccepted", taskId })
    },
    "broker:tasksettings": ({ taskId, settings: { n = 0, takesMs = 0 } }) =>
      setTimeout(() => {
        say({ type: "runner:taskdone", taskId, data: { doubled: n * 2, pid: process.pid, cwd: process.cwd(), env } })
        busy = false
        rest()
      }, takesMs),
    "broker:drain": () => {
      drained = true
      if (!busy) leave(0)
    },
  }
  broker.on("message", (data) => {
    const message = JSON.parse(data)
    handlers[message.type]?.(message)
  })
  broker.on("error", (error) => console.error(`No broker: ${error.message}`)).on("close", () => leave(drained ? 0 : 1))
  process.on("SIGTERM", () => {
    signalled = true
    record("SIGTERM")
  })
}

async function boot() {
  if (forks) {
    const forever = ["-e", "setInterval(() => {}, 1000)"]
    record("child", require("node:child_process").spawn(process.execPath, forever, { stdio: "inherit" }).pid)
  }
  if (prelude) await require(prelude)
  if (bootMs) await new Promise((resolve) => setTimeout(resolve, bootMs))
  require("node:http")
    .createServer((_, response) => response.writeHead(healthStatus).end())
    .listen(env.N8N_RUNNERS_HEALTH_CHECK_SERVER_PORT, "127.0.0.1", work)
}
boot()
