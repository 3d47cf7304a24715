// Waiting, ports and facts about processes. The facts come from /proc, so they need Linux.
import { once } from "node:events"
import { readdirSync, readFileSync } from "node:fs"
import { createServer } from "node:net"
import { setTimeout as sleep } from "node:timers/promises"

export { sleep }

/** Polls `probe` until it gives something truthy, and returns that. */
export async function until(what, probe, timeoutMs = 15_000, pauseMs = 5) {
  const deadline = Date.now() + timeoutMs
  do {
    const found = await probe()
    if (found) return found
    await sleep(pauseMs)
  } while (Date.now() < deadline)
  throw new Error(`Waited ${timeoutMs} ms in vain for ${what}`)
}

// Below the kernel's range for outgoing connections, so that a port stays free between its choice and its use.
// Above 10080, the last port that fetch refuses.
// Each of Vitest's workers has a range of its own.
const range = Number(process.env.VITEST_POOL_ID ?? 5 + (process.pid % 12))
let lastPort = 10_100 + range * 1000

export async function freePort() {
  const port = ++lastPort
  const server = createServer()
  try {
    await once(server.listen(port, "127.0.0.1"), "listening")
  } catch {
    return freePort()
  }
  await once(server.close(), "close")
  return port
}

function procFile(pid, name) {
  try {
    return readFileSync(`/proc/${pid}/${name}`, "utf8")
  } catch {
    return ""
  }
}

/** A zombie counts as dead. */
export const isAlive = (pid) => /^\d+ \(.*\) [^ZX]/.test(procFile(pid, "stat"))

/** Signals a process that may have just ended by itself. */
export function signalIfThere(pid, signal) {
  try {
    process.kill(pid, signal)
  } catch (error) {
    if (error.code !== "ESRCH") throw error
  }
}

export const childrenOf = (pid) => procFile(pid, `task/${pid}/children`).split(" ").filter(Boolean).map(Number)

export const openDescriptors = (pid) => readdirSync(`/proc/${pid}/fd`).length

/** The CPU time of all its threads, from the scheduler's nanosecond count. */
export const cpuMsOf = (pid) =>
  readdirSync(`/proc/${pid}/task`).reduce(
    (sum, task) => sum + Number.parseInt(procFile(pid, `task/${task}/schedstat`), 10) / 1e6,
    0,
  )

/** In MiB. */
export function memoryOf(pid) {
  const status = procFile(pid, "status")
  const field = (name) => Number(new RegExp(`^${name}:\\s*(\\d+)`, "m").exec(status)[1]) / 1024
  return { resident: field("VmRSS"), anonymous: field("RssAnon"), peak: field("VmHWM") }
}

/** Starts to collect a child's output, and returns the growing record. */
export function recordOutput(child) {
  const output = { stdout: "", stderr: "", all: "", closed: false }
  for (const name of ["stdout", "stderr"]) {
    child[name]?.setEncoding("utf8").on("data", (text) => {
      output[name] += text
      output.all += text
    })
  }
  child.on("close", () => Object.assign(output, { closed: true }))
  return output
}
