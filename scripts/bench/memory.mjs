import { cpuMsOf, memoryOf, sleep } from "../lib/processes.mjs"
import { emptyServer, times, withRig } from "./common.mjs"

const RUNS = 3
export const CPU_WINDOW_MS = 60_000

async function launchWith(rig, count) {
  const types = times(count, (index) => `type${index}`)
  await rig.launch({ entries: await Promise.all(types.map((type) => rig.entry({ type, idleMs: 80, offerMs: 10 }))) })
  return types
}

async function cycle(rig, type) {
  await rig.serve(type)
  await rig.offer(type)
}

/** Memory after 30 s with nothing but a health probe every 5 s. */
export async function afterRest(rig) {
  for (let probe = 0; probe < 6; probe++) await sleep(5000).then(() => rig.get("/healthz"))
  return memoryOf(rig.launcher.pid)
}

export const memoryRows = (figure, ours, baseline) => [
  [`${figure}: resident MiB`, ours.map(({ resident }) => resident), baseline.map(({ resident }) => resident)],
  [`${figure}: private MiB`, ours.map(({ anonymous }) => anonymous), baseline.map(({ anonymous }) => anonymous)],
]

export async function idle(node) {
  const measure = (typeCount) =>
    withRig(node, async (rig) => {
      const { child: floor } = await emptyServer(rig)
      for (const type of await launchWith(rig, typeCount)) await cycle(rig, type)
      const memory = { ours: await afterRest(rig), floor: memoryOf(floor.pid) }
      const pids = [rig.launcher.pid, floor.pid]
      const before = pids.map(cpuMsOf)
      await sleep(CPU_WINDOW_MS)
      return { ...memory, cpu: pids.map((pid, index) => (100 * (cpuMsOf(pid) - before[index])) / CPU_WINDOW_MS) }
    })
  const [two, twenty] = await Promise.all([2, 20].map((count) => Promise.all(times(RUNS, () => measure(count)))))
  const pick = (runs, field) => runs.map((run) => run[field])
  return [
    ...memoryRows("idle, two types, over an empty server", pick(two, "ours"), pick(two, "floor")),
    ...memoryRows("idle, 20 types, over two", pick(twenty, "ours"), pick(two, "ours")),
    ["idle CPU, % of a core, over an empty server", two.map(({ cpu }) => cpu[0]), two.map(({ cpu }) => cpu[1])],
  ]
}

export const cycles = (node) =>
  withRig(node, async (rig) => {
    const types = await launchWith(rig, 2)
    const after = async (launches) => {
      while (rig.diary().length < launches) await Promise.all(types.map((type) => cycle(rig, type)))
      return afterRest(rig)
    }
    const early = await after(10)
    return memoryRows("idle after 1,000 launches, over after 10", [await after(1000)], [early])
  })
