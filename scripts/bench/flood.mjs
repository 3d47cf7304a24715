import { memoryOf, sleep } from "../lib/processes.mjs"
import { now, withRig } from "./common.mjs"

const FLOOD_BYTES = 300e6

/** What the runner repeats, and on which stream. */
const FLOODS = {
  "1 kB lines": [`${"x".repeat(999)}\n`, "stderr"],
  "2-byte lines": ["x\n", "stderr"],
  "one line, not ASCII": [`${"x".repeat(997)}東`, "stderr"],
  "control bytes": ["\x01", "stderr"],
  "stdout, not logged": [`${"x".repeat(999)}\n`, "stdout"],
}

async function timedProbe(rig) {
  await sleep(50)
  const askedAt = now()
  await rig.get("/healthz")
  return now() - askedAt
}

/** A runner prints 300 MB while nobody reads the log. The baseline is the same launcher just before. */
export async function flood(node) {
  const rows = []
  for (const [name, [unit, stream]] of Object.entries(FLOODS)) {
    await withRig(node, async (rig) => {
      const prelude = `module.exports = (async () => {
        const block = Buffer.alloc(1e6, ${JSON.stringify(unit)})
        for (let n = 0; n < ${FLOOD_BYTES / 1e6}; n++) await new Promise((go) => process.${stream}.write(block, go))
      })()`
      const env = { N8N_RUNNERS_LAUNCHER_RUNNER_CHECK_DELAY_MS: "600000" }
      await rig.launch({ entries: [await rig.entry({ prelude })], env })
      await rig.offer()
      await timedProbe(rig)
      const calm = { probeMs: await timedProbe(rig), ...memoryOf(rig.launcher.pid) }
      rig.launcher.stderr.pause()
      rig.broker.submit()
      // The runner connects when it has printed all, which can be after that task has expired.
      const isOver = () => rig.broker.received.some(({ name }) => name === "sample")
      const begunAt = now()
      const probes = []
      while (!isOver()) {
        if (now() > begunAt + 300_000) throw new Error(`The runner has not printed its ${name} in five minutes`)
        probes.push(await timedProbe(rig))
      }
      rows.push(
        [`300 MB unread, ${name}: peak MiB`, [memoryOf(rig.launcher.pid).peak], [calm.resident]],
        [`300 MB unread, ${name}: slowest /healthz, ms`, [Math.max(...probes)], [calm.probeMs]],
      )
    })
  }
  return rows
}
