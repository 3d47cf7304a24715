// What the soak does to a broker, its connections, the runners and the clock, around one task.
import { childrenOf, signalIfThere, sleep, until } from "../lib/processes.mjs"

/** n8n fails a task that no runner has taken by then. */
export const TASK_DEADLINE_MS = 60_000

/** Longer than a runner waits for the answer to its goodbye. */
const STALL_MS = 3500
/** The file that makes the next runner die before it connects. */
export const DOOM = "doom"

/** Each harm's share of the tasks, what it does before the task is queued, and what after. */
const HARMS = {
  "broker kills": { share: 0.02, after: (soak, { broker }, random) => soak.killBroker(broker, random * 600) },
  "stalls as a runner idles out": { share: 0.005, after: (soak, task) => soak.stallAfter(task) },
  "connections that lead nowhere": { share: 0.005, after: (soak, task) => soak.cutOffAfter(task) },
  "runners that never connect": { share: 0.03, before: ({ rig }) => rig.write(DOOM, "") },
  "acceptances that come late": { share: 0.01, before: (_, broker) => void broker.delayMessages(2500) },
  "tasks that throw in a timer": { share: 0.02, before: (soak, broker, type) => soak.throwInTimer(broker, type) },
  resets: { share: 0.06, before: (_, broker, type) => broker.standingOffer(type)?.client.socket.resetAndDestroy() },
  "429s": {
    share: 0.06,
    before: (_, broker, __, random) => broker.sabotage[random < 0.5 ? "auth" : "upgrade"].push(429),
  },
  "grants that hang": { share: 0.02, before: (_, broker) => broker.sabotage.auth.push("hang") },
  "spells of 500s": { share: 0.03, before: (_, broker) => broker.sabotage.auth.push(500, 500, 500) },
  "spells of dropped registrations": {
    share: 0.03,
    before: (_, broker, type, random) => {
      broker.sabotage.registration.push(random < 0.5 ? "drop" : "drain", "drop")
      broker.standingOffer(type)?.client.terminate()
    },
  },
  "runner kills": { share: 0.06, after: (soak, task, random) => soak.signalRunner(task, "SIGKILL", random * 250) },
  "tasks that crash their runner": {
    share: 0.04,
    before: (soak, broker, type, random) => soak.crashRunners(broker, type, 1 + Math.floor(4 * random)),
  },
  "blocking tasks": { share: 0.03, before: (soak, broker, type) => soak.blockRunner(broker, type, { blocksMs: 4000 }) },
  "computing tasks": {
    share: 0.03,
    before: (soak, broker, type) => soak.blockRunner(broker, type, { computesMs: 3000 }),
  },
  "steps of the wall clock": {
    share: 0.04,
    after: ({ rig }, _, random) => rig.offsetClock(Math.round((random - 0.5) * 7_200_000)),
  },
  freezes: { share: 0.02, after: (soak, task, random) => soak.signalRunner(task, "SIGSTOP", random * 250) },
}

/** The record of a run, and the ways to add to it. */
export class Soak {
  tasks = []
  /** The runners that it has killed, crashed or frozen. */
  victims = new Set()
  /** Brokers that have taken over the address of one that left, and that no name gives. */
  strangers = []
  counts = Object.fromEntries(Object.keys(HARMS).map((name) => [name, 0]))
  #outages = new Map()

  constructor(rig) {
    this.rig = rig
  }

  count(name) {
    this.counts[name] = (this.counts[name] ?? 0) + 1
  }

  offered(broker, type) {
    return until(`an offer for ${type} at ${broker.address}`, () => broker.standingOffer(type), TASK_DEADLINE_MS)
  }

  #submit(broker, type, settings) {
    const task = Object.assign(broker.submit(type, settings), { broker })
    this.tasks.push(task)
    return task
  }

  #pickHarm(random) {
    let rest = random
    for (const [name, harm] of Object.entries(HARMS)) {
      rest -= harm.share
      if (rest >= 0) continue
      this.count(name)
      return harm
    }
    return {}
  }

  /** One launch: a task for the standing offer. Without `random`, no harm is done. */
  async runTask(broker, type, random) {
    await this.offered(broker, type)
    const harm = random ? this.#pickHarm(random()) : {}
    await harm.before?.(this, broker, type, random())
    const task = this.#submit(broker, type, { takesMs: 40 })
    await harm.after?.(this, task, random())
    await this.#end(task)
  }

  async signalRunner(task, signal, delayMs) {
    const { rig } = this
    const known = rig.diary().length
    const hasEnded = () => task.state === "done" || task.state === "lost"
    const newRunner = () => rig.diary().find(({ type }, index) => index >= known && type === task.type)
    const { pid } = await until("a runner", () => newRunner() ?? hasEnded(), TASK_DEADLINE_MS)
    await sleep(delayMs)
    if (!childrenOf(rig.launcher.pid).includes(pid)) return
    this.victims.add(`runner-${pid}`)
    signalIfThere(pid, signal)
  }

  async crashRunners(broker, type, count) {
    for (let left = count; left > 0; left--) {
      const task = this.#submit(broker, type, { script: "process.exit(1)" })
      await until("a crash", () => task.state === "lost", TASK_DEADLINE_MS)
      this.victims.add(task.client.id)
    }
  }

  /** That ends a runner that has no preload, and otherwise only the task. */
  async throwInTimer(broker, type) {
    const task = this.#submit(broker, type, { mistake: "timer", takesMs: TASK_DEADLINE_MS })
    await this.#end(task)
    if (task.state === "lost") this.victims.add(task.client.id)
  }

  /** n8n's death takes its running tasks with it, whatever a launcher does. So an outage begins between them. */
  #beginOutage(broker, harm) {
    const outage = async () => {
      while (this.tasks.some((task) => task.broker === broker && task.state === "running")) await sleep(2)
      await harm()
      this.#outages.delete(broker)
    }
    if (!this.#outages.has(broker)) this.#outages.set(broker, outage())
    return this.#outages.get(broker)
  }

  /** After a long outage, the runners learn of the death before the launcher does. */
  killBroker(broker, outageMs) {
    return this.#beginOutage(broker, async () => {
      broker.crash({ launcherLagMs: outageMs > 300 ? 100 : 0 })
      await sleep(outageMs)
      await broker.listen()
    })
  }

  async stallAfter(task) {
    await this.#end(task)
    await this.#beginOutage(task.broker, () => task.broker.stall(STALL_MS))
  }

  async cutOffAfter(task) {
    await this.#end(task)
    await this.#beginOutage(task.broker, () => task.broker.cutOff())
  }

  /** A task that is lost or late is counted at the end. */
  #end(task) {
    return this.rig.result(task, TASK_DEADLINE_MS).catch(() => {})
  }

  /** The task that follows then has to wait for the broker's 2 s and an added runner, or for the end of the block. */
  async blockRunner(broker, type, settings) {
    const task = this.#submit(broker, type, settings)
    await until("a blocking task", () => task.state !== "queued" && task.state !== "matched", TASK_DEADLINE_MS)
  }
}
