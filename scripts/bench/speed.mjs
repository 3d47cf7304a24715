import { once } from "node:events"
import { sleep, until } from "../lib/processes.mjs"
import { emptyServer, now, withRig } from "./common.mjs"

const SAMPLES = 21
/** Long enough for the launcher to collect its garbage, as it will have before a real cold start. */
const REST_MS = 3000
const OUTAGES_MS = [130, 1060, 2190, 3320, 6450, 20_080, 50_210]
const LOG_LINES = 1_000_000

/** Alternates the launcher's samples with the baseline's, so that both meet the same machine. */
async function alternately(count, ours, baseline) {
  const samples = [[], []]
  for (let turn = 0; turn < count; turn++) {
    samples[0].push(await ours())
    samples[1].push(await baseline())
  }
  return samples
}

export const launch = (node) =>
  withRig(node, async (rig) => {
    const entry = await rig.entry({ idleMs: 80, offerMs: 10 })
    await rig.launch({ entries: [entry] })
    const untilRunning = async (begin, restMs) => {
      await rig.offer()
      await sleep(restMs)
      const known = rig.diary().length
      const begunAt = now()
      const child = begin()
      await sleep(300) // polling meanwhile would compete for the CPU
      const { at } = await until("a runner", () => rig.diary()[known])
      child.kill?.("SIGKILL")
      return at - begunAt
    }
    const direct = () => rig.spawn([entry.command, ...entry.args], { env: {} })
    const samples = await alternately(
      SAMPLES,
      () => untilRunning(() => rig.broker.submit(), REST_MS),
      () => untilRunning(direct, 500),
    )
    return [["task queued to runner running, over a direct start: ms", ...samples]]
  })

export async function recovery(node) {
  const measure = (env) =>
    withRig(node, async (rig) => {
      await rig.launch({ env })
      await rig.offer()
      const waits = []
      for (const outageMs of OUTAGES_MS) {
        rig.broker.crash()
        await sleep(outageMs)
        const offered = once(rig.broker, "offer")
        await rig.broker.listen()
        const backAt = now()
        await offered
        waits.push(now() - backAt)
      }
      return waits
    })
  const samples = await Promise.all([
    measure({}),
    measure({ N8N_RUNNERS_LAUNCHER_BROKER_READINESS_POLL_INTERVAL_MS: "5000" }),
  ])
  return [
    ["broker back to offer standing, over a 5 s poll: ms", ...samples],
    ["the same, slowest: ms", ...samples.map((waits) => [Math.max(...waits)])],
  ]
}

export const start = (node) =>
  withRig(node, async (rig) => {
    const entries = [await rig.entry()]
    const ended = async (child, ms) => {
      child.kill("SIGKILL")
      await once(child, "close")
      await sleep(100)
      return ms
    }
    const samples = await alternately(
      SAMPLES,
      async () => {
        const offered = once(rig.broker, "offer")
        const startedAt = now()
        await rig.launch({ entries })
        await offered
        return ended(rig.launcher, now() - startedAt)
      },
      async () => {
        const { child, startMs } = await emptyServer(rig)
        return ended(child, startMs)
      },
    )
    return [["process start to offer standing, over an empty server's: ms", ...samples]]
  })

export const logs = (node) =>
  withRig(node, async (rig) => {
    const block = `${"x".repeat(99)}\n`.repeat(1000)
    const prelude = `module.exports = (async () => {
      for (let n = 0; n < ${LOG_LINES / 1000}; n++) await new Promise((go) => process.stderr.write(${JSON.stringify(block)}, go))
    })()`
    const entry = await rig.entry({ prelude, idleMs: 80, offerMs: 10 })
    /** Lines a second, from the first byte to the last line. */
    const rate = (stream) =>
      new Promise((resolve) => {
        let lines = 0
        let firstAt
        stream.removeAllListeners("data").on("data", (text) => {
          firstAt ??= now()
          for (let at = text.indexOf("\n"); at !== -1; at = text.indexOf("\n", at + 1)) lines++
          if (lines >= LOG_LINES) resolve((1000 * LOG_LINES) / (now() - firstAt))
        })
      })
    await rig.launch({ entries: [entry], env: { N8N_RUNNERS_LAUNCHER_LOG_BACKPRESSURE: "block" } })
    const printer = `require(${JSON.stringify(JSON.parse(entry.args[1]).prelude)})`
    const samples = await alternately(
      5,
      async () => (await Promise.all([rate(rig.launcher.stderr), rig.serve().then(() => rig.offer())]))[0],
      () => rate(rig.spawn(["sh", "-c", '"$0" -e "$1" 2>&1 | cat', node, printer]).stdout.setEncoding("utf8")),
    )
    return [["100-byte log lines a second, over cat", ...samples]]
  })
