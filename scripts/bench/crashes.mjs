// What one bad Code node costs the others, with the real n8n and its runner.
import { sleep } from "../lib/processes.mjs"
import { times, withN8n } from "./common.mjs"

/** With the preload, these mistakes crash nothing. */
const FROM_OUTSIDE = { N8N_RUNNERS_LAUNCHER_PRELOAD: "false" }
const ROUNDS = 21
const BYSTANDERS = 5

async function withLauncher({ deployment, brokerPort }, keys, measure) {
  const launcher = await deployment.launcher(brokerPort, { keys, env: FROM_OUTSIDE })
  return measure().finally(() => launcher.stop("SIGKILL").then(() => sleep(1000)))
}

export const crashes = withN8n(async (n8n) => {
  const healthy = async () => {
    const { ms, ok } = await n8n.call()
    if (!ok) throw new Error("A healthy task failed")
    return ms
  }
  const afterCrashes = async () => {
    for (let crash = 0; crash < 7; crash++) await n8n.deployment.call("careless", { kind: "timer" })
    return healthy()
  }
  const failedBesideRejections = async () => {
    let failed = 0
    for (const kind of ["reject", "request"]) {
      await healthy()
      const bystanders = Promise.all(times(BYSTANDERS, () => n8n.call({ ms: 2000 })))
      await sleep(1000).then(() => n8n.deployment.call("careless", { kind }))
      failed += (await bystanders).filter(({ ok }) => !ok).length
    }
    return [failed]
  }

  await withLauncher(n8n, {}, afterCrashes) // n8n itself has to warm up
  const cold = []
  const after = []
  for (let round = 0; round < ROUNDS; round++) {
    cold.push(await withLauncher(n8n, {}, healthy))
    after.push(await withLauncher(n8n, {}, afterCrashes))
  }
  const flagOff = { "env-overrides": { NODE_OPTIONS: "--unhandled-rejections=throw" } }
  return [
    ["a healthy task after seven crashing ones, over a cold start: ms", after, cold],
    [
      `of ${2 * BYSTANDERS} tasks beside a stray rejection, failed; and with no flag`,
      await withLauncher(n8n, {}, failedBesideRejections),
      await withLauncher(n8n, flagOff, failedBesideRejections),
    ],
  ]
})
