// The soak's two scenes. Each starts the launcher, drives it until `isEnough`, and waits until it is at rest.
import { sleep, until } from "../lib/processes.mjs"

/** A Lehmer generator: the same harms for the same seed. */
function generator(start) {
  let state = (start * 2654435761) % 2147483647
  return () => {
    state = (state * 48271) % 2147483647
    return state / 2147483647
  }
}

export function oneBroker(soak, seed) {
  const { rig } = soak
  const types = ["a", "b", "c", "d"]
  const driveType = async (type, random, isEnough) => {
    while (!isEnough()) await soak.runTask(rig.broker, type, random)
  }
  return {
    types,
    launch: (options) => rig.launch(options),
    drive: (isEnough, harmful) =>
      Promise.all(types.map((type, n) => driveType(type, harmful && generator(seed * types.length + n), isEnough))),
    rest: () => Promise.all(types.map((type) => soak.offered(rig.broker, type))),
  }
}

const SEATS = 6
/** Just over the time between two look-ups. */
const NOTICED_MS = 5500
/** An answer from a name counts as current for a quarter of a second. */
const SETTLED_MS = 500

/** Each seat has one worker after another. The rig's own broker stays listed throughout. */
export function changingBrokers(soak, seed) {
  const { rig } = soak
  const types = ["a", "b"]
  const listed = new Set([rig.broker])
  const change = (joining, leaving) => {
    listed.delete(leaving)
    if (joining) listed.add(joining)
    rig.list(listed)
    return joining
  }
  const join = async (leaving) => {
    soak.count("brokers that joined")
    return change(await rig.worker(), leaving)
  }
  const everyType = (work) => Promise.all(types.map(work))

  /** Each may give the worker that follows. */
  const ENDS = {
    "brokers that left, with a task after they were unlisted": async (worker) => {
      await everyType((type) => soak.offered(worker, type))
      change(undefined, worker)
      await sleep(NOTICED_MS)
      await everyType((type) => soak.runTask(worker, type))
      await worker.drain()
    },
    "brokers that died while listed": async (worker, random) => {
      worker.crash()
      await sleep(random * NOTICED_MS)
      change(undefined, worker)
    },
    "brokers whose address went to a stranger": async (worker) => {
      change(undefined, worker)
      await sleep(SETTLED_MS)
      worker.crash()
      const stranger = await rig.worker(worker.host)
      soak.strangers.push(stranger)
      await sleep(2000)
      stranger.crash()
    },
    "brokers that changed address": (worker) => {
      worker.crash()
      return join(worker)
    },
  }

  async function fillSeat(random, isEnough, harmful) {
    for (let worker = await join(); worker; worker ??= isEnough() ? undefined : await join()) {
      const rounds = 1 + Math.floor(random() * 20)
      await everyType(async (type) => {
        for (let round = 0; round < rounds && !isEnough(); round++) await soak.runTask(worker, type, harmful && random)
      })
      await until("its last task", () => soak.tasks.every((task) => task.broker !== worker || task.state !== "running"))
      const [name, end] = Object.entries(ENDS)[Math.floor(random() * Object.keys(ENDS).length)]
      soak.count(name)
      worker = await end(worker, random())
    }
  }

  return {
    types,
    launch: (options) => {
      rig.list(listed)
      return rig.launchForWorkers(options)
    },
    drive: (isEnough, harmful) =>
      Promise.all(Array.from({ length: SEATS }, (_, n) => fillSeat(generator(seed * SEATS + n), isEnough, harmful))),
    rest: () => {
      const count = (words) => rig.output.all.split(words).length
      return until("the rest to be forgotten", () => count("Found a task broker") === count("forgotten") + 1, 60_000)
    },
  }
}
