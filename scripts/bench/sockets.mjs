// A runner that computes beside a busy worker, whose closed sockets stay in the kernel's table for a minute.
import { once } from "node:events"
import { readFileSync, writeFileSync } from "node:fs"
import { connect, createServer } from "node:net"
import { cpuMsOf, freePort, memoryOf, sleep } from "../lib/processes.mjs"
import { now, times, withRig } from "./common.mjs"

const SOCKETS = 15_000
const COMPUTING_MS = 10_000

/** The side that closes first keeps the row. Several addresses keep the kernel from using a row again. */
async function fillTable() {
  for (let host = 1; host <= 10; host++) {
    const address = `127.0.200.${host}`
    const port = await freePort()
    const server = createServer((socket) => socket.end()).listen(port, address)
    for (let made = 0; made < SOCKETS / 10; made += 50)
      await Promise.all(times(50, () => once(connect(port, address).resume(), "close")))
    server.close()
  }
  return readFileSync("/proc/net/tcp", "latin1").split("\n").length
}

export const sockets = (node) =>
  withRig(node, async (rig) => {
    const { pid } = await rig.launch({ entries: [await rig.entry({ idleMs: 600_000 })] })
    const whileComputing = async () => {
      writeFileSync(`/proc/${pid}/clear_refs`, "5") // resets the peak
      const task = await rig.begin({ computesMs: COMPUTING_MS })
      const cpuBefore = cpuMsOf(pid)
      const probes = []
      while (task.state === "running") {
        const askedAt = await sleep(200).then(now)
        probes.push(await rig.get("/healthz").then(() => now() - askedAt))
      }
      return {
        peak: memoryOf(pid).peak,
        probe: Math.max(...probes),
        cpu: (100 * (cpuMsOf(pid) - cpuBefore)) / COMPUTING_MS,
      }
    }
    await rig.serve().then(() => rig.get("/healthz"))
    const before = await whileComputing()
    const rows = await fillTable()
    const beside = await whileComputing()
    if (rows < 0.95 * SOCKETS) throw new Error(`The kernel kept only ${rows} rows`)
    return [
      ["a runner computes beside 15,000 sockets, over before: peak MiB", [beside.peak], [before.peak]],
      ["the same: slowest /healthz, ms", [beside.probe], [before.probe]],
      ["the same: the launcher's CPU, % of a core", [beside.cpu], [before.cpu]],
    ]
  })
