import { childrenOf, memoryOf, sleep } from "../lib/processes.mjs"
import { withN8n } from "./common.mjs"

const SAMPLES = 3
const IDLE_MS = 60_000

/** The time is that of the whole webhook call. */
export const warm = withN8n(async ({ deployment, brokerPort, call }) => {
  const measure = async (env) => {
    const launcher = await deployment.launcher(brokerPort, { env })
    await call()
    const samples = []
    const runnerMiB = []
    while (samples.length < SAMPLES) {
      await sleep(IDLE_MS)
      const { ms, ok } = await call()
      if (!ok) throw new Error("n8n gave a wrong answer")
      samples.push(ms)
      runnerMiB.push(Math.max(...childrenOf(launcher.child.pid).map((pid) => memoryOf(pid).resident)))
    }
    await launcher.stop("SIGKILL")
    await sleep(1000) // for the watchdog to end its runner
    return { samples, runnerMiB }
  }
  const kept = await measure({ N8N_RUNNERS_LAUNCHER_KEEP_WARM: "javascript" })
  const cold = await measure({})
  return [
    ["n8n's first task after an idle minute, warm over cold: ms", kept.samples, cold.samples],
    ["its runner then, warm over cold: resident MiB", kept.runnerMiB, cold.runnerMiB],
  ]
})
