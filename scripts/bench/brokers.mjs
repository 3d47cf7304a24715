// One launcher for many stand-in brokers under one name. These need root.
import { once } from "node:events"
import { availableParallelism } from "node:os"
import { cpuMsOf, memoryOf, openDescriptors, sleep, until } from "../lib/processes.mjs"
import { now, times, withRig } from "./common.mjs"
import { afterRest, CPU_WINDOW_MS, memoryRows } from "./memory.mjs"

const TYPES = ["a", "b"]
const JOINS = 7
const BATCH = 50

const startWorkers = (rig, count) => Promise.all(times(count, () => rig.worker()))

async function offersAt(rig, workers) {
  for (const worker of workers) for (const type of TYPES) await rig.offer(type, worker)
}

async function launchFor(rig, workers) {
  rig.list(workers)
  await rig.launchForWorkers({
    entries: await Promise.all(TYPES.map((type) => rig.entry({ type, idleMs: 80, offerMs: 10 }))),
  })
  await offersAt(rig, workers)
}

export async function brokers(node) {
  const measure = (count) =>
    withRig(node, async (rig) => {
      const workers = await startWorkers(rig, count)
      await launchFor(rig, workers)
      for (const worker of workers) await Promise.all(TYPES.map((type) => rig.result(worker.submit(type), 60_000)))
      await offersAt(rig, workers)
      const memory = await afterRest(rig)
      const before = cpuMsOf(rig.launcher.pid)
      await sleep(CPU_WINDOW_MS)
      return { ...memory, cpu: (100 * (cpuMsOf(rig.launcher.pid) - before)) / CPU_WINDOW_MS }
    })
  const runs = (count, repeats) => Promise.all(times(repeats, () => measure(count)))
  const [one, ten] = await Promise.all([runs(1, 3), runs(10, 3)])
  const hundred = await runs(100, 1)
  const cpu = (some) => some.map((run) => run.cpu)
  return [
    ...memoryRows("idle, 10 brokers, over one", ten, one),
    ...memoryRows("idle, 100 brokers, over one", hundred, one),
    ["idle CPU, % of a core, 10 brokers over one", cpu(ten), cpu(one)],
    ["idle CPU, % of a core, 100 brokers over one", cpu(hundred), cpu(one)],
  ]
}

/** The joins fall at different moments between two look-ups. The first comes just after one, which is the worst case. */
export const joining = (node) =>
  withRig(node, async (rig) => {
    const workers = await startWorkers(rig, 1)
    const waits = []
    await launchFor(rig, workers)
    for (let join = 0; join < JOINS; join++) {
      await sleep((join * 5000) / JOINS)
      workers.push(await rig.worker())
      const offered = once(workers.at(-1), "offer")
      const listedAt = now()
      rig.list(workers)
      waits.push(await offered.then(() => now() - listedAt))
    }
    return [["new address to its offer, slowest, over the look-up interval: ms", [Math.max(...waits)], [5000]]]
  })

export const churn = (node) =>
  withRig(node, async (rig) => {
    const staying = await startWorkers(rig, 1)
    await launchFor(rig, staying)
    let leaving = []
    let gone = 0
    const replaceWith = async (count) => {
      const joined = await startWorkers(rig, count)
      rig.list([...staying, ...joined])
      for (const worker of leaving) worker.crash()
      await offersAt(rig, joined)
      gone += leaving.length
      leaving = joined
      await until("them to be forgotten", () => (rig.output.all.match(/forgotten/g)?.length ?? 0) === gone)
    }
    const after = async (total) => {
      while (gone + leaving.length < total) await replaceWith(BATCH)
      await replaceWith(0)
      await afterRest(rig)
      await sleep(6000) // for the last probe's connection to close
      return { ...memoryOf(rig.launcher.pid), descriptors: openDescriptors(rig.launcher.pid) }
    }
    const early = await after(200)
    const late = await after(1200)
    return [
      ...memoryRows("after 1,200 brokers came and went, over 200", [late], [early]),
      ["the same: open descriptors", [late.descriptors], [early.descriptors]],
    ]
  })

export const hanging = (node) =>
  withRig(node, async (rig) => {
    const [healthy, ...others] = await startWorkers(rig, 1 + Math.max(2, availableParallelism()))
    await launchFor(rig, [healthy, ...others])
    const wait = async (troubled) => {
      await offersAt(rig, [healthy, ...others]).then(() => sleep(1500))
      for (const worker of troubled) worker.sabotage.auth.push("hang")
      const tasks = troubled.map((worker) => worker.submit("a"))
      const queuedAt = await sleep(20).then(now)
      const ms = await rig.result(healthy.submit("a")).then(() => now() - queuedAt)
      for (const task of tasks) await rig.result(task)
      return ms
    }
    const beside = []
    const alone = []
    for (let round = 0; round < 5; round++) {
      alone.push(await wait([]))
      beside.push(await wait(others))
    }
    return [["a task while as many others as cores hang, over none: ms", beside, alone]]
  })

export async function absent(node) {
  const measure = (count) =>
    withRig(node, async (rig) => {
      const workers = await startWorkers(rig, count)
      await launchFor(rig, workers).then(() => sleep(5000))
      const before = cpuMsOf(rig.launcher.pid)
      for (const worker of workers) worker.crash()
      await sleep(CPU_WINDOW_MS)
      return [(100 * (cpuMsOf(rig.launcher.pid) - before)) / CPU_WINDOW_MS]
    })
  return [
    ["CPU in the first minute of 50 brokers down, over one: % of a core", ...(await Promise.all([50, 1].map(measure)))],
  ]
}
