// One task to a runner, beside the default, with the real n8n and its runner.
import { sleep } from "../lib/processes.mjs"
import { times, withN8n } from "./common.mjs"

const APART = { "max-runners": 4, "env-overrides": { N8N_RUNNERS_MAX_CONCURRENCY: "1" } }
const HEAP = { NODE_OPTIONS: "--max-old-space-size=256", N8N_RUNNERS_LAUNCHER_PASS_ENV: "NODE_OPTIONS" }
const TASK_MS = 10_000
const ROUNDS = 3

export const apart = withN8n(async ({ deployment, brokerPort, call }) => {
  async function withLauncher(keys, measure, env) {
    const launcher = await deployment.launcher(brokerPort, { keys, env: { ...HEAP, ...env } })
    return measure(launcher).finally(() => launcher.stop("SIGKILL").then(() => sleep(1000)))
  }
  const bothWays = async (measure) => [[await withLauncher(APART, measure)], [await withLauncher({}, measure)]]

  const computeTen = async () =>
    (await Promise.all(times(10, () => call({ spin: TASK_MS })))).filter(({ ok }) => ok).length
  const surviveBeside = (kind) => async () => {
    await call()
    const bystander = call({ ms: 6000 })
    await sleep(1000)
    await deployment.call("careless", { kind })
    return Number((await bystander).ok)
  }
  const lastWaitMs = async () =>
    Math.max(...(await Promise.all(times(4, () => call({ ms: TASK_MS })))).map(({ ms }) => ms)) - TASK_MS

  await withLauncher({}, () => call()) // n8n itself has to warm up
  const waits = []
  const coldStarts = []
  for (let round = 0; round < ROUNDS; round++) {
    waits.push(await withLauncher(APART, lastWaitMs))
    coldStarts.push((await withLauncher(APART, () => call())).ms)
  }
  return [
    ["the last of four tasks waits, one to a runner, over a cold start: ms", waits, coldStarts],
    ["a task beside one out of heap succeeds; and by default", ...(await bothWays(surviveBeside("heap")))],
    ["of ten tasks that compute for 10 s, succeed; and by default", ...(await bothWays(computeTen))],
  ]
})
