// Cold starts with the real n8n and its runner, on each Node that n8n's images have. A time is a whole webhook call's.
import { mkdtempSync, readdirSync, statSync } from "node:fs"
import { join } from "node:path"
import { nodeBinary } from "../lib/cache.mjs"
import { cpuMsOf, isAlive, memoryOf, sleep, until } from "../lib/processes.mjs"
import { withN8n } from "./common.mjs"

const SAMPLES = 45
const NODES = [24, 26]

const sizeMiB = (folder) =>
  readdirSync(folder, { recursive: true }).reduce((sum, name) => sum + statSync(join(folder, name)).size, 0) / 2 ** 20

/** The time at which a service next prints `pattern`. */
const whenPrinted = ({ child }, pattern) =>
  new Promise((resolve) => {
    const look = (text) => {
      if (!pattern.test(text)) return
      child.stdout.off("data", look)
      resolve(performance.now())
    }
    child.stdout.on("data", look)
  })

/** Starts a launcher, gives it one task, and gives the figures of that. `afterwards` gets the launcher before its end. */
async function coldTask({ deployment, n8n, brokerPort, call }, node, env, afterwards) {
  const launcher = await deployment.launcher(brokerPort, { node, env })
  await sleep(200)
  const started = whenPrinted(launcher, /Started runner process/)
  const registered = whenPrinted(n8n, /Registered runner "JS Task Runner"/)
  const calledAt = performance.now()
  const { ms, ok } = await call()
  if (!ok) throw new Error("A cold task failed")
  const runner = Number(/Started runner process \(pid (\d+)/.exec(launcher.output.all)[1])
  const startedMs = (await started) - calledAt
  const registeredMs = (await registered) - calledAt
  const figures = {
    ms,
    cpuMs: cpuMsOf(runner),
    residentMiB: memoryOf(runner).resident,
    beforeBootMs: startedMs,
    bootMs: registeredMs - startedMs,
    afterBootMs: ms - registeredMs,
  }
  await afterwards?.(launcher)
  // The watchdog then kills the runner, which so writes no cache.
  await launcher.stop("SIGKILL")
  await until("the runner's end", () => !isAlive(runner))
  return figures
}

async function onNode(n8n, major) {
  const node = nodeBinary(major)
  const newFolder = () => mkdtempSync(join(n8n.deployment.folder, "cache-"))
  const filled = newFolder()
  const leavesSoon = { XDG_CACHE_HOME: filled, N8N_RUNNERS_AUTO_SHUTDOWN_TIMEOUT: "2" }
  await coldTask(n8n, node, leavesSoon, (launcher) => launcher.logged(/idle timeout/))
  const setUps = {
    filled: () => ({ XDG_CACHE_HOME: filled }),
    none: () => ({ NODE_DISABLE_COMPILE_CACHE: "1" }),
    empty: () => ({ XDG_CACHE_HOME: newFolder() }),
  }
  const samples = { filled: [], none: [], empty: [] }
  const names = Object.keys(setUps)
  for (let turn = 0; turn < SAMPLES; turn++) {
    // Each set-up goes first as often as the others.
    const order = names.map((_, index) => names[(turn + index) % names.length])
    for (const name of order) samples[name].push(await coldTask(n8n, node, setUps[name]()))
  }
  const row = (title, name, field) => [
    `Node ${major}: ${title}`,
    samples[name].map((figures) => figures[field]),
    samples.none.map((figures) => figures[field]),
  ]
  return [
    row("a cold task, over one with no cache: ms", "filled", "ms"),
    row("from the call to the runner's start: ms", "filled", "beforeBootMs"),
    row("from there until the runner registers: ms", "filled", "bootMs"),
    row("from there to the answer: ms", "filled", "afterBootMs"),
    row("its runner's CPU time: ms", "filled", "cpuMs"),
    row("its runner's resident MiB", "filled", "residentMiB"),
    row("a cold task with an empty cache, over none: ms", "empty", "ms"),
    row("its runner's CPU time: ms", "empty", "cpuMs"),
    [`Node ${major}: the cache's MiB`, [sizeMiB(filled)], [0]],
  ]
}

export const cold = withN8n(async (n8n) => {
  const rows = []
  for (const major of NODES) rows.push(...(await onNode(n8n, major)))
  return rows
})
