import { childrenOf, freePort, memoryOf, sleep } from "../lib/processes.mjs"
import { now } from "./common.mjs"

const SAMPLES = 3
const IDLE_MS = 60_000

/** With the real n8n and its runner, on the Node that n8n needs. The time is that of the whole webhook call. */
export async function warm() {
  const { Deployment } = await import("../lib/n8n.mjs")
  const deployment = new Deployment()
  try {
    const brokerPort = await freePort()
    await deployment.prepare()
    await deployment.n8n("start", brokerPort)
    const measure = async (env) => {
      const launcher = await deployment.launcher(brokerPort, { env })
      await deployment.call("double", { n: 0 })
      const [samples, runnerMiB] = [[], []]
      for (let n = 1; n <= SAMPLES; n++) {
        await sleep(IDLE_MS)
        const calledAt = now()
        const answer = await deployment.call("double", { n })
        samples.push(now() - calledAt)
        runnerMiB.push(Math.max(...childrenOf(launcher.child.pid).map((pid) => memoryOf(pid).resident)))
        if (answer.doubled !== 2 * n) throw new Error(`n8n answered ${JSON.stringify(answer)}`)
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
  } finally {
    await deployment.close()
  }
}
