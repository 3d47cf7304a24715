// Frugal: a runner starts only for a task that waits, or to be kept warm, and launches that serve no task are paused.

/** A launcher that is in line for a boot looks this rarely, and so may take a task that has gone for waiting. */
const STALE_MS = 5500
const FIRST_PAUSE_MS = 250
const LONGEST_PAUSE_MS = 10_000

export function frugal(fleet, { warm }, broken) {
  const { time } = fleet
  /** The types at each address whose broker has shown a waiting task since their last launch. */
  const hasSign = new Set()
  /** For each type at each address, when the launcher's connection last ended. */
  const lostAt = new Map()

  function checkNeed({ worker, runner, isAdded }, key) {
    const isForTask = hasSign.has(key) && time.now() - worker.lastWaitAt(runner.type) <= STALE_MS
    const isKeptWarm = warm.includes(runner.type) && !isAdded
    if (!worker.oldestTask(runner.type) && !isForTask && !isKeptWarm && worker.harmedAt < time.now() - STALE_MS)
      broken("a runner starts for no task", key)
  }

  function checkPause(life, key) {
    // A runner that ends while the launcher has lost the broker is not judged. Added runners start their count anew.
    const hasFailed = ({ endedBy, wasAdmitted, hasLeftTask, runner }) =>
      endedBy === "itself" && !wasAdmitted && hasLeftTask && !(lostAt.get(key) >= runner.startedAt)
    const earlier = fleet
      .livesAt(fleet.labelOf(life.worker), life.runner.type)
      .filter((other) => other !== life && other.isAdded === life.isAdded)
    const failures = earlier.slice(earlier.findLastIndex((other) => !hasFailed(other)) + 1)
    if (failures.length === 0) return
    const isAlone = earlier.every((other) => failures.includes(other) || other.endedAt <= failures[0].runner.startedAt)
    const doublings = life.isAdded || !isAlone ? 0 : failures.length - 1
    const pauseMs = Math.min(FIRST_PAUSE_MS * 2 ** doublings, LONGEST_PAUSE_MS)
    if (time.now() - failures.at(-1).endedAt < pauseMs) broken("a launch follows a failed one with no pause", key)
  }

  return {
    onSignOfTask(worker, type) {
      hasSign.add(fleet.keyOf(worker, type))
    },

    onRunnerEnd(life) {
      life.hasLeftTask = life.worker.freeTask(life.runner.type) !== undefined && life.worker.isWell
    },

    onEvent(event) {
      const key = `${event.runnerType} at ${event.broker}`
      if (event._tag === "WaitingForBroker") lostAt.set(key, time.now())
      if (event._tag !== "Launched") return
      checkNeed(fleet.lifeOf(event), key)
      checkPause(fleet.lifeOf(event), key)
      hasSign.delete(key)
    },
  }
}
