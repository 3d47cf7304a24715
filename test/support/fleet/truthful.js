// True: a cause that the launcher names is the one that the fakes brought about, and a duration is that of a real wait.
// The rule reads the launcher's events, and never the words of its log.
import { mayCountAsFailure } from "./failures.js"
import { bootsOf, placesOf } from "./served.js"

/** The longest time between two looks at the queue: a boot, and then the rare pace of a lasting backlog. */
const UNSEEN_MS = 16_000
/** The launcher can't tell a task that arrives this soon after a runner's end from one that was left waiting. */
const SAME_MOMENT_MS = 50
/** A request that hangs shows as a fault only after this long. */
const REQUEST_MS = 5500
/** The launcher polls a booting runner's port, and so sees it open a little late. */
const BOOT_POLL_MS = 100
const QUEUE_FULL_MS = 2000
/** A backlog this old may have begun 60 s ago, so a task that has gone may just have expired. */
const MAY_EXPIRE_MS = 45_000

export function truthful(fleet, { types, limit, warm }, broken) {
  const { time } = fleet
  /** For each type at each address: the latest time at which the launcher could see that no task was waiting. */
  const seenEmptyAt = new Map()
  const grantsFailSince = new Map()
  const pausedUntil = new Map()
  /** For each type at each address: when its latest backlog began, and when that ended. */
  const backlogs = new Map()
  let queueFullAt = Number.NEGATIVE_INFINITY

  const isBooting = ({ runner, awaitsRegistration, polledSince = 0 }) =>
    !runner.up || awaitsRegistration || time.now() - Math.max(runner.upAt, polledSince) <= BOOT_POLL_MS
  const leftNoTask = ({ worker, runner, endedAt }) => worker.lastWaitAt(runner.type) <= endedAt
  /** From outside, a task that expires looks taken if the launcher has seen only the end of its wait. */
  const seemsToHaveServed = ({ worker, runner }) => !runner.hasPreload && worker.expiredAt >= runner.startedAt
  const isQueueFull = () => bootsOf(fleet) >= placesOf(fleet)

  function checkObstacle({ broker, runnerType, decision }, key) {
    const lives = fleet.livingAt(broker, runnerType)
    const reason = decision.reason?._tag
    // Until its pings have gone unanswered, the launcher can't know of a cut.
    const mayServe = ({ isCutOff, worker }) => !isCutOff || worker.hasDeadEnds
    if (reason === "Limit" && lives.filter(mayServe).length < limit)
      broken("the limit is blamed, and fewer runners can serve", key)
    if (reason === "Booting" && !lives.some(isBooting)) broken("a boot is blamed, and no runner boots", key)
    if (reason === "Memory") broken("memory is blamed, and plenty is free", key)
    if (decision.obstacle === "boots" && time.now() - queueFullAt > QUEUE_FULL_MS)
      broken("cores are blamed, with no boot in the way", key)
    const isUnhindered = decision._tag === "Start" && decision.obstacle === undefined
    if (isUnhindered && time.now() - grantsFailSince.get(key) > REQUEST_MS)
      broken("a runner is promised that gets no grant", key)
  }

  /** For each event that makes a claim, its check. */
  const CLAIMS = {
    CrashedServing({ run, isExplained = true }) {
      const { endedBy, wasAdmitted, awaitsUpgrade } = fleet.lifeOf(run)
      if (seemsToHaveServed(fleet.lifeOf(run))) return
      // From outside, a runner whose upgrade hangs seems to have served, if another has taken its task.
      const seemsAdmitted = wasAdmitted || (awaitsUpgrade && !run.testimony)
      const isRight = endedBy === "task" || (endedBy === "itself" && seemsAdmitted && !isExplained)
      if (!isRight) broken(`a Code node is blamed for a run that was ended by: ${endedBy}`, `pid ${run.pid}`)
    },
    BackingOff({ run }, key) {
      const life = fleet.lifeOf(run)
      // An added runner may start for a task that no offer has shown, and a warm one starts for none.
      const hasServed = life.tookTask && !life.isAdded && !warm.includes(life.runner.type) && leftNoTask(life)
      const { since, endedAt = time.now() } = backlogs.get(key) ?? {}
      const mayHaveExpired = endedAt >= life.runner.startedAt && endedAt - since > MAY_EXPIRE_MS
      // While n8n stalls, no offer can show the gap between a runner's own task and the next.
      const hidesGap = !leftNoTask(life) && life.worker.harmedAt >= life.runner.startedAt
      if ((!mayCountAsFailure(life) && !hidesGap) || (hasServed && !mayHaveExpired))
        broken(`a failed start is claimed of a run that was ended by: ${life.endedBy}`, `pid ${run.pid}`)
    },
    RunEnded({ run }) {
      const named = run.testimony?.tasks.map(({ executionId }) => executionId)
      if (named && named.toSorted().join() !== fleet.lifeOf(run).tasks.join())
        broken("other tasks are named than the runner had", `pid ${run.pid}`)
    },
    LongBlock({ pid }) {
      if (!fleet.lifeOf({ pid }).runner.busy) broken("a runner that is free is said to be blocked", `pid ${pid}`)
    },
    TaskLeftWaiting({ run }) {
      const life = fleet.lifeOf(run)
      const isLater = life.worker.oldestTask(life.runner.type)?.at > life.endedAt + SAME_MOMENT_MS
      if (leftNoTask(life) || (isLater && time.now() - life.worker.troubledAt > UNSEEN_MS))
        broken("a runner is said to have left a task waiting, and none was", `pid ${run.pid}`)
    },
    CrashLoopEnded({ broker, runnerType }, key) {
      const recent = fleet.livesAt(broker, runnerType).filter(({ endedAt }) => !(time.now() - endedAt > UNSEEN_MS))
      // With no task left waiting, a runner whose upgrade hangs looks like one that has served.
      const seemsAdmitted = ({ wasAdmitted, awaitsUpgrade, worker, runner }) =>
        wasAdmitted || (awaitsUpgrade && !worker.freeTask(runner.type))
      if (!recent.some((life) => seemsAdmitted(life) || seemsToHaveServed(life)))
        broken("a runner that never connected is said to work", key)
    },
    CauseSeen({ cause, broker, runnerType }, key) {
      const lives = fleet.livesAt(broker, runnerType)
      if (cause === "stop-timeout" && !lives.some(({ runner }) => runner.signals.includes("SIGTERM")))
        broken("tasks are said to be cut short, with no SIGTERM", key)
      if (cause === "hung-up" && !lives.some(({ endedBy }) => endedBy === "itself"))
        broken("a large result is suspected, where the broker has died", key)
    },
    HealthCheckFailed({ broker, runnerType, symptom }, key) {
      const lives = fleet.livingAt(broker, runnerType)
      if (symptom !== "starting" && lives.length > 0 && lives.every(({ runner }) => !runner.up))
        broken("a Code node is suspected in a runner that has not booted", key)
    },
    Orphaned({ broker, fault }, key) {
      const owner = fleet.ownerOf(broker)
      const hasAlwaysLived = owner.up && fleet.owners.get(broker).length === 1 && owner.diedAt === undefined
      if (fault.kind !== "unlisted" && hasAlwaysLived && !owner.hasRefused)
        broken("a live broker is said to have gone", key)
    },
    NameUnanswered({ name, hasGiven }) {
      if (hasGiven && !fleet.names.get(name).hasGiven) broken("a name is said to have given an address", name)
    },
    Backlog(event, key) {
      const realMs = time.now() - (seenEmptyAt.get(key) ?? 0)
      if (event.ageMs > realMs) broken("a wait is given as longer than it was", `${event.ageMs} ms, not ${realMs}`)
      checkObstacle(event, key)
    },
  }

  return {
    onEvent(event) {
      if (event._tag === "Launched" && isQueueFull()) queueFullAt = time.now()
      const key = `${event.runnerType} at ${event.broker}`
      if (event._tag === "PreloadLost") fleet.lifeOf(event).polledSince = time.now()
      if (event._tag === "OfferAccepted") grantsFailSince.delete(key)
      if (event._tag === "BackingOff") pausedUntil.set(key, time.now() + event.delayMs)
      if (event._tag === "Backlog") backlogs.set(key, { since: time.now() - event.ageMs })
      if (event._tag === "BacklogEnded") backlogs.set(key, { ...backlogs.get(key), endedAt: time.now() })
      CLAIMS[event._tag]?.(event, key)
    },

    /** A new wait begins if the queue has been empty for long, or was as a task ended the type's last runner. */
    onTask(worker, type) {
      const emptySince = worker.lastWaitAt(type)
      const lives = fleet.livesAt(fleet.labelOf(worker), type).filter(({ endedAt }) => !(endedAt < emptySince))
      const isCrash = ({ endedBy, endedAt }) => endedBy === "task" && time.now() - endedAt >= SAME_MOMENT_MS
      const isAfterCrash = lives.length > 0 && lives.every(isCrash)
      const wasInSight = worker.harmedAt < emptySince - UNSEEN_MS && worker.isWell && worker.isConnected(type)
      if (wasInSight && fleet.isServing && (isAfterCrash || time.now() - emptySince > UNSEEN_MS))
        seenEmptyAt.set(fleet.keyOf(worker, type), time.now())
    },

    onTick() {
      if (isQueueFull()) queueFullAt = time.now()
      const isHeldUp = queueFullAt === time.now() || fleet.world.processes.missing.size > 0
      for (const worker of fleet.workers) {
        for (const type of types) {
          const key = fleet.keyOf(worker, type)
          const isPaused = time.now() < pausedUntil.get(key)
          const isAsking =
            worker.lasting.auth && !isHeldUp && !isPaused && worker.freeTask(type) && worker.isConnected(type)
          if (!isAsking || fleet.livingAt(fleet.labelOf(worker), type).length > 0) grantsFailSince.delete(key)
          else if (!grantsFailSince.has(key)) grantsFailSince.set(key, time.now())
        }
      }
    },
  }
}
