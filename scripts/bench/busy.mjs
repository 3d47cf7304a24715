// Tasks behind a busy runner, with the real n8n and its runner. A time is that of a whole webhook call. Unless a row
// says otherwise, the baseline is the same launcher with N8N_RUNNERS_LAUNCHER_MAX_RUNNERS=1.
import { cpuMsOf, sleep, until } from "../lib/processes.mjs"
import { median, now, times, withN8n } from "./common.mjs"

const ONE_RUNNER = { N8N_RUNNERS_LAUNCHER_MAX_RUNNERS: "1" }
const NEIGHBOUR_MS = 20_000
const COMPUTING_MS = 300
const STEADY_MS = 60_000

/** Runs `measure` on a launcher whose runner has just served a task. */
async function withLauncher({ deployment, brokerPort, call }, env, measure) {
  const launcher = await deployment.launcher(brokerPort, { env })
  try {
    await call()
    await sleep(1000)
    return await measure(launcher)
  } finally {
    await launcher.stop("SIGKILL")
    await sleep(1000) // for the watchdogs to end the runners
  }
}

const beside = async (n8n, measure) => [
  await withLauncher(n8n, {}, measure),
  await withLauncher(n8n, ONE_RUNNER, measure),
]

const runnersOf = async (launcher) => Number(/^n8n_launcher_runners\S+ (\d+)/m.exec(await launcher.get("/metrics"))[1])

export const neighbour = withN8n(async (n8n) => {
  const sharesBehind = (query) =>
    beside(n8n, async () => {
      const shares = []
      for (let turn = 0; turn < 3; turn++) {
        const heavy = n8n.call({ spin: NEIGHBOUR_MS, ...query })
        await sleep(1000)
        shares.push((await n8n.call()).ms / NEIGHBOUR_MS)
        await heavy
        await sleep(1000)
      }
      return shares
    })
  return [
    ["a quick task behind one of 20 s, as a share of that", ...(await sharesBehind())],
    ["the same, if that one calls console.log first", ...(await sharesBehind({ log: "a line" }))],
  ]
})

export const mixed = withN8n(async (n8n) => {
  await withLauncher(n8n, {}, () => Promise.all(times(60, () => n8n.call()))) // n8n itself has to warm up
  const means = await beside(n8n, async () => {
    const heavy = times(3, (index) => sleep(2250 + 14_000 * index).then(() => n8n.call({ spin: 8000 })))
    const quick = await Promise.all(times(88, (index) => sleep(500 * index).then(() => n8n.call())))
    if (![...quick, ...(await Promise.all(heavy))].every(({ ok }) => ok)) throw new Error("A task failed")
    return [quick.reduce((sum, { ms }) => sum + ms, 0) / quick.length]
  })
  return [["two quick tasks a second among three of 8 s: mean ms", ...means]]
})

export const endless = withN8n(async (n8n) => {
  const runs = await beside(n8n, async () => {
    const loop = n8n.call({ spin: 1e9 })
    const calls = await Promise.all(times(8, (index) => sleep(1000 + 10_000 * index).then(() => n8n.call())))
    await loop
    return calls
  })
  return [
    [
      "eight quick tasks behind an endless loop: failed",
      ...runs.map((calls) => [calls.filter(({ ok }) => !ok).length]),
    ],
    ["the same, slowest: s", ...runs.map((calls) => [Math.max(...calls.map(({ ms }) => ms)) / 1000])],
  ]
})

export const cores = withN8n(async (n8n) => {
  const computed = async (steps) => {
    const { ms, ok } = await n8n.call({ steps })
    if (!ok) throw new Error("A computing task failed")
    return ms
  }
  const inARow = async (count, steps) => {
    const samples = []
    while (samples.length < count) samples.push(await computed(steps))
    return samples
  }
  /** A shared machine's speed drifts, so the steps that take 0.3 s are found again after every five tasks. */
  const oneAtATime = async () => {
    const emptyMs = median(await inARow(9, 0))
    const rescaled = (steps, samples) => Math.round((steps * COMPUTING_MS) / (median(samples) - emptyMs))
    let steps = rescaled(5e7, await inARow(3, 5e7))
    const total = { ms: 0, steps: 0 }
    for (let batch = 0; batch < 12; batch++) {
      const samples = await inARow(5, steps)
      total.ms += samples.reduce((sum, ms) => sum + ms)
      total.steps += 5 * steps
      steps = rescaled(steps, samples)
    }
    return total
  }
  const samples = await beside(n8n, async () => {
    await Promise.all(times(60, () => n8n.call())) // n8n itself has to warm up
    const gains = []
    for (let turn = 0; turn < 3; turn++) {
      await sleep(4000) // for an added runner to leave
      const { ms, steps } = await oneAtATime()
      gains.push(ms / Math.max(...(await Promise.all(times(60, () => computed(Math.round(steps / 60)))))))
    }
    return gains
  })
  return [
    ["speed-up for sixty tasks of 0.3 s at once", ...samples],
    ["the same, least", ...samples.map((gains) => [Math.min(...gains)])],
    ["the same, most", ...samples.map((gains) => [Math.max(...gains)])],
  ]
})

export const overhead = withN8n(async (n8n) => {
  const series = async () => {
    const samples = []
    for (let turn = 0; turn < 250; turn++) samples.push((await n8n.call()).ms)
    return samples.slice(50)
  }
  const bare = async () => {
    const runner = await n8n.deployment.bareRunner(n8n.brokerPort)
    return series().finally(() => runner.stop("SIGKILL"))
  }
  await bare() // n8n itself has to warm up
  const ours = []
  const single = []
  const floor = []
  for (let round = 0; round < 4; round++) {
    ours.push(...(await withLauncher(n8n, {}, series)))
    floor.push(...(await bare()))
    single.push(...(await withLauncher(n8n, ONE_RUNNER, series)))
  }
  const p99 = (samples) => [samples.toSorted((a, b) => a - b)[Math.floor(0.99 * samples.length)]]
  return [
    ["a warm task, over a runner with no launcher: median ms", ours, floor],
    ["the same: 99th percentile ms", p99(ours), p99(floor)],
    ["the same with one runner at most: median ms", single, floor],
    ["the same with one runner at most: 99th percentile ms", p99(single), p99(floor)],
  ]
})

export const quiet = withN8n(async (n8n) => {
  const measure = (env) =>
    withLauncher(n8n, { N8N_RUNNERS_AUTO_SHUTDOWN_TIMEOUT: "600", ...env }, async ({ child }) => {
      await sleep(15_000)
      const before = cpuMsOf(child.pid)
      await sleep(STEADY_MS)
      return [(100 * (cpuMsOf(child.pid) - before)) / STEADY_MS]
    })
  return [["the launcher's CPU beside a quiet runner, % of a core", await measure({}), await measure(ONE_RUNNER)]]
})

export const lingering = withN8n(async (n8n) => {
  const stay = (perSecond) =>
    withLauncher(n8n, {}, async (launcher) => {
      const heavy = n8n.call({ spin: 6000 })
      await sleep(500)
      let isOver = false
      const traffic = (async () => {
        const calls = []
        while (!isOver) await sleep(1000 / perSecond, calls.push(n8n.call()))
        await Promise.all(calls)
      })()
      await until("a second runner", async () => (await runnersOf(launcher)) === 2)
      await heavy
      const freedAt = now()
      while (now() - freedAt < STEADY_MS && (await runnersOf(launcher)) === 2) await sleep(250)
      const seconds = (now() - freedAt) / 1000
      isOver = true
      await traffic
      return [seconds]
    })
  return [
    ["an added runner's stay at 1 task a second, of 60 s watched", await stay(1), [STEADY_MS / 1000]],
    ["the same at 5 tasks a second", await stay(5), [STEADY_MS / 1000]],
  ]
})
