// What the preload costs and buys, with the real n8n and its runner. Unless a row says otherwise, the baseline is the
// same launcher with the preload turned off, and the two take turns.
import { N8N_VERSIONS } from "../lib/cache.mjs"
import { sleep } from "../lib/processes.mjs"
import { underTraffic } from "../lib/traffic.mjs"
import { median, now, times, withN8n } from "./common.mjs"

const OFF = { N8N_RUNNERS_LAUNCHER_PRELOAD: "false" }
const LONGEST_TASK_MS = 5000

async function withLauncher({ deployment, brokerPort }, env, measure) {
  const launcher = await deployment.launcher(brokerPort, { env })
  try {
    return await measure(launcher)
  } finally {
    await launcher.stop("SIGKILL")
    await sleep(300) // for the watchdogs to end the runners
  }
}

async function inARow(count, measure) {
  const samples = []
  while (samples.length < count) samples.push(await measure())
  return samples
}

async function msOf({ call }, query) {
  const { ms, ok } = await call(query)
  if (!ok) throw new Error("A task failed")
  return ms
}

const hundredAtOnce = async (n8n) => Math.max(...(await Promise.all(times(100, () => msOf(n8n)))))

const onEachVersion = (measure) => async () => {
  const rows = []
  for (const version of N8N_VERSIONS) {
    const found = await withN8n(measure, version)()
    rows.push(...found.map(([figure, ...samples]) => [`${version}: ${figure}`, ...samples]))
  }
  return rows
}

export const preload = onEachVersion(async (n8n) => {
  await withLauncher(n8n, OFF, () => inARow(2, () => hundredAtOnce(n8n))) // n8n itself has to warm up
  const samples = times(2, () => ({ warm: [], hundred: [], awaits: [] }))
  for (let turn = 0; turn < 6; turn++) {
    for (const side of turn % 2 ? [0, 1] : [1, 0]) {
      await withLauncher(n8n, side === 0 ? {} : OFF, async () => {
        await inARow(10, () => msOf(n8n))
        samples[side].warm.push(...(await inARow(30, () => msOf(n8n))))
        samples[side].awaits.push(...(await inARow(5, () => msOf(n8n, { awaits: 1e6 }))))
        samples[side].hundred.push(await hundredAtOnce(n8n))
      })
    }
  }
  const row = (figure, name) => [figure, ...samples.map((side) => side[name])]
  return [
    row("a warm task, ms", "warm"),
    row("a hundred at once, ms", "hundred"),
    row("a task of a million awaits, ms", "awaits"),
  ]
})

export const overtaking = onEachVersion(async (n8n) => {
  const extraMs = (env) =>
    withLauncher(n8n, env, async () => {
      const coldMs = await msOf(n8n)
      await sleep(500)
      const heavy = n8n.call({ spin: 5000 })
      await sleep(1000)
      const quickMs = await msOf(n8n)
      await heavy
      return { coldMs, quickMs }
    })
  await withLauncher(n8n, {}, () => inARow(10, () => msOf(n8n)))
  const turns = await inARow(5, async () => [await extraMs({}), await extraMs(OFF)])
  const sideOf = (side) => {
    const coldMs = median(turns.map((turn) => turn[side].coldMs))
    return turns.map((turn) => turn[side].quickMs - coldMs)
  }
  return [["a quick task beside one that computes, less a cold start", sideOf(0), sideOf(1)]]
})

export const restart = onEachVersion(async (n8n) => {
  const { deployment, brokerPort } = n8n
  const rows = []
  for (const signal of ["SIGINT", "SIGTERM"]) {
    let launcher = await deployment.launcher(brokerPort)
    const { calls, failed, result } = await underTraffic(deployment, LONGEST_TASK_MS, async () => {
      const signalledAt = now()
      await launcher.stop(signal)
      launcher = await deployment.launcher(brokerPort)
      return (now() - signalledAt) / 1000
    })
    await launcher.stop("SIGINT")
    rows.push(
      [`a restart on ${signal}, over the longest task: s`, [result], [LONGEST_TASK_MS / 1000]],
      ["failed executions, of all", [failed], [calls]],
    )
  }
  return rows
})
