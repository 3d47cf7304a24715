// Honest: /readyz, the gauges and the log say what is so.
import { mayBeInCrashLoop } from "./failures.js"
import { bootsOf, hasRecovered, isReliablyListed } from "./served.js"

const UNREADY_MS = 30_000
/** The time to see a task, and for the next line about it. */
const SEEN_MS = 1500
const TOLD_MS = 6000
/** A task has to be free for this long before a short offer has come for it. */
const NEXT_OFFER_MS = 300
/** A minute, and the slowest retry, which in a crash loop is the longest pause and a boot. */
const WARNED_MS = 80_000
const CALM_MS = 7000
/** A command that is missing is looked for again this often. */
const FOUND_MS = 2000

/** Whether an event names what keeps waiting tasks from a runner. */
const namesObstacle = ({ _tag }) => _tag === "Backlog" || _tag === "Unavailable" || _tag === "CrashLoop"

/** Whether it names the grants, or what comes before them. */
const namesGrants = ({ _tag, decision }) =>
  _tag === "BrokerFaulted" || _tag === "Unavailable" || (_tag === "Backlog" && decision.obstacle !== undefined)

export function honest(fleet, { types }, broken) {
  const { world, time } = fleet
  /** A type that can't start makes no offer, and so sees no task until it finds its command. It is not ready meanwhile. */
  let blindUntil = 0
  /** A task that no offer has found before a stall, or before messages are held up, can be seen only afterwards. */
  const hiddenUntil = new Map()
  const inSight = new Set()
  const faultySince = new Map()
  let restlessAt = 0

  /** Whether an event that passes the test has lately given a warning or an error about that broker. */
  const wasWarned = (label, test) =>
    world.lines.some(
      ({ at, level, broker, event }) =>
        level !== "info" && level !== "debug" && broker === label && time.now() - at < WARNED_MS && test(event),
    )

  /** How long the condition has held at every look. */
  const lasted = (key, holds) => {
    if (!holds) faultySince.delete(key)
    else if (!faultySince.has(key)) faultySince.set(key, time.now())
    return time.now() - (faultySince.get(key) ?? time.now())
  }

  function checkWaiting(worker, type, readiness) {
    const label = fleet.labelOf(worker)
    // While a task waits for a runner's answer, no offer can find it.
    const task = worker.freeTask(type)
    const isOutOfSight = worker.isStalled || fleet.connectionsAt(label).some(({ delayed }) => delayed)
    if (task && isOutOfSight && !inSight.has(task))
      for (const queued of worker.tasks.filter((other) => other.type === type)) hiddenUntil.set(queued, time.now())
    else if (task && time.now() - task.freeSince >= NEXT_OFFER_MS) inSight.add(task)
    const waitedMs =
      task && worker.up && worker.isConnected(type)
        ? time.now() - Math.max(task.freeSince, hiddenUntil.get(task) ?? 0, worker.registeredAt[type], blindUntil)
        : 0
    const key = `${type} at ${label}`
    const grantFault = lasted(
      `grants for ${key}`,
      waitedMs > 0 && worker.lasting.auth && world.runnersAt(label, type).length === 0,
    )
    if (waitedMs > UNREADY_MS + SEEN_MS && readiness().status === "ready")
      broken("200 over a task that has waited for 30 s", key)
    const wasTypeWarned = (test) => wasWarned(label, (event) => event.runnerType === type && test(event))
    if (waitedMs > UNREADY_MS + TOLD_MS && !wasTypeWarned(namesObstacle))
      broken("no warning of a task that has waited for 30 s", key)
    if (grantFault > UNREADY_MS && !wasTypeWarned(namesGrants))
      broken("no warning names the grants as the obstacle", key)
  }

  function checkCalm(readiness) {
    const isFine = (worker) => {
      const label = fleet.labelOf(worker)
      const isKnown = fleet.wasGiven(label, 60_000) || fleet.connectionsAt(label).length > 0
      return !isKnown || (hasRecovered(fleet, worker) && worker.tasks.length === 0)
    }
    const isServed = (worker) => isReliablyListed(fleet, worker) && hasRecovered(fleet, worker)
    // While a runner boots, the launcher takes no look at a backlog.
    if (bootsOf(fleet) > 0 || !fleet.workers.every(isFine) || !fleet.workers.some(isServed)) restlessAt = time.now()
    if (time.now() - restlessAt < CALM_MS) return
    restlessAt = time.now() - CALM_MS / 2
    // A crash loop is reported until the next task shows that the runner works.
    const { runners, brokers = { [undefined]: runners } } = readiness()
    const mayLoop = (type) =>
      [...fleet.owners.keys()].some(
        (label) => brokers[label]?.[type].ready === false && mayBeInCrashLoop(fleet.livesAt(label, type), time.now()),
      )
    const trouble = runners[types.find((type) => !runners[type].ready && !mayLoop(type))]
    if (
      /^\S+backlog_seconds\S+ (?!0$)/m.test(world.metrics()) &&
      fleet.workers.every((worker) => hasRecovered(fleet, worker))
    )
      broken("a backlog with no task")
    if (trouble) broken("503 with no fault and no backlog", trouble.reason)
  }

  return {
    onTick() {
      if (!fleet.isServing) return
      const { readiness } = world
      if (world.processes.missing.size > 0) blindUntil = time.now() + FOUND_MS
      for (const [name, state] of fleet.names) {
        const isSilent =
          lasted(name, fleet.hasList && !state.hasGiven) > WARNED_MS &&
          !wasWarned(undefined, (event) => event.name === name)
        if (isSilent) broken("no warning of a name that has never given an address", name)
      }
      for (const worker of fleet.workers) {
        const label = fleet.labelOf(worker)
        for (const type of types) checkWaiting(worker, type, readiness)
        const seemsConnected = worker.hasDeadEnds || types.some((type) => worker.isConnected(type))
        const isOut = !worker.isWell && !worker.isDraining && !seemsConnected
        if (
          lasted(worker, isOut && fleet.wasGiven(label, 5000) && world.processes.missing.size === 0) > WARNED_MS &&
          !wasWarned(label, ({ fault }) => fault !== undefined)
        )
          broken("no warning of a fault that lasts", `${label}, which ${worker.habit ?? "is out of reach"}`)
      }
      checkCalm(readiness)
    },

    /** The gauges are costly to read, so this comes after each step only. */
    onStep() {
      const metrics = world.metrics()
      const { runners, brokers = { [undefined]: runners } } = world.readiness()
      const gauge = (series) => Number(new RegExp(`_${series} (.*)`).exec(metrics.replace(/^#.*/gm, ""))[1])
      const labels = [...fleet.owners.keys()]
      const isConnected = (label) => fleet.connectionsAt(label).some(({ sent }) => sent.length > 0)
      if (fleet.hasList && gauge("brokers") !== labels.filter(isConnected).length)
        broken("a wrong count of connected brokers")
      for (const type of types) {
        if (gauge(`runners\\{runner_type="${type}"\\}`) !== world.processes.living(type).length)
          broken("a wrong count of runners", type)
        for (const label of labels) {
          const { ready, state } = brokers[label]?.[type] ?? {}
          const connections = fleet.connectionsAt(label)
          const hasRunner = world.runnersAt(label, type).length > 0
          const hasOffer = connections.some(
            ({ offer, leadsNowhere, delayed }) => offer === type || leadsNowhere || delayed,
          )
          if (state === "offering" && !hasOffer && !fleet.ownerOf(label).isStalled)
            broken("offering with no offer", label)
          if (state === "running" && !hasRunner) broken("running with no runner", label)
          if (ready && !hasRunner && connections.length === 0) broken("ready with no way to serve", label)
        }
      }
    },
  }
}
