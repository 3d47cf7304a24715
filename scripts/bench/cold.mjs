// Cold starts with the real n8n and its runner, on each Node that n8n's images have. A time is a whole webhook call's.
// The baseline is the same launcher with the preload turned off.
import { mkdtempSync } from "node:fs"
import { join } from "node:path"
import { nodeBinary } from "../lib/cache.mjs"
import { cpuMsOf, isAlive, memoryOf, sleep, until } from "../lib/processes.mjs"
import { copyOfLauncher } from "../lib/project.mjs"
import { withN8n } from "./common.mjs"

const TURNS = 21
const NODES = [24, 26]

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

/** Starts a launcher, gives it one task, and gives the figures of that. */
async function coldTask({ deployment, n8n, brokerPort, call }, options) {
  const launcher = await deployment.launcher(brokerPort, options)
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
  await launcher.stop("SIGKILL")
  await until("the runner's end", () => !isAlive(runner))
  return figures
}

async function onNode(n8n, major) {
  const { deployment, brokerPort } = n8n
  const node = nodeBinary(major)
  const [plain, prepared] = [0, 1].map(() => copyOfLauncher(mkdtempSync(join(deployment.folder, "copy-"))))
  await deployment.launcher(brokerPort, { node, main: prepared, flags: ["--prepare"], awaits: /OK: 0 errors/ })
  const setUps = {
    prepared: { node, main: prepared },
    unprepared: { node, main: plain },
    off: { node, main: plain, env: { N8N_RUNNERS_LAUNCHER_PRELOAD: "false" } },
  }
  const samples = { prepared: [], unprepared: [], off: [] }
  const names = Object.keys(setUps)
  for (let turn = 0; turn < TURNS; turn++) {
    // Each set-up goes first as often as the others.
    const order = names.map((_, index) => names[(turn + index) % names.length])
    for (const name of order) samples[name].push(await coldTask(n8n, setUps[name]))
  }
  const row = (title, name, field, pick = (values) => values) => [
    `Node ${major}: ${title}`,
    ...[name, "off"].map((side) => pick(samples[side].map((figures) => figures[field]))),
  ]
  return [
    row("a cold task, prepared: ms", "prepared", "ms"),
    row("the same, least", "prepared", "ms", (values) => [Math.min(...values)]),
    row("the same, most", "prepared", "ms", (values) => [Math.max(...values)]),
    row("from the call to the runner's start: ms", "prepared", "beforeBootMs"),
    row("from there until the runner registers: ms", "prepared", "bootMs"),
    row("from there to the answer: ms", "prepared", "afterBootMs"),
    row("its runner's CPU time: ms", "prepared", "cpuMs"),
    row("its runner's resident MiB", "prepared", "residentMiB"),
    row("a cold task, not prepared: ms", "unprepared", "ms"),
    row("its runner's CPU time: ms", "unprepared", "cpuMs"),
  ]
}

export const cold = withN8n(async (n8n) => {
  const rows = []
  for (const major of NODES) rows.push(...(await onNode(n8n, major)))
  return rows
})
