// Frugal: a runner starts only for a task that waits, or to be kept warm, and launches that serve no task are paused.
import { mayCountAsFailure } from "./failures.js"

/** A launcher that is in line for a boot looks this rarely, and so may take a task that has gone for waiting. */
const STALE_MS = 5500
const FIRST_PAUSE_MS = 250
const LONGEST_PAUSE_MS = 10_000
/** An added runner's idle timeout after the slowest boot. It doubles with each added runner that has failed. */
const ADDED_IDLE_MS = 20_000
/** The longest that a runner takes to leave. */
const GOODBYE_MS = 3500
/** A runner's own offers can leave a gap of this length, so a shorter wait is no backlog. */
const GAP_MS = 350

export function frugal(fleet, { warm }, broken) {
  const { time } = fleet
  /** The types at each address whose broker has shown a waiting task since their last launch. */
  const hasSign = new Set()
  /** For each type at each address, when the launcher's connection last ended. */
  const lostAt = new Map()
  /** For each type at each address, when a task last came after a time with none. */
  const waitingSince = new Map()

  function checkNeed({ worker, runner, isAdded }, key) {
    const isForTask = hasSign.has(key) && time.now() - worker.lastWaitAt(runner.type) <= STALE_MS
    const isKeptWarm = warm.includes(runner.type) && !isAdded
    if (!worker.oldestTask(runner.type) && !isForTask && !isKeptWarm && worker.harmedAt < time.now() - STALE_MS)
      broken("a runner starts for no task", key)
  }

  function checkBacklog({ worker, runner, isAdded }, key) {
    const waitedMs = time.now() - waitingSince.get(key)
    const others = fleet.livingAt(fleet.labelOf(worker), runner.type).filter((other) => other.runner !== runner)
    const mayBeInGap = others.some((other) => !(other.runner.hasPreload && other.runner.busy))
    if (isAdded && mayBeInGap && waitedMs < GAP_MS && worker.harmedAt < time.now() - STALE_MS)
      broken("a runner is added for a task that has only just come", key)
  }

  function checkStay(life) {
    const { worker, runner, isAdded, idleSince } = life
    if (!isAdded || !runner.connected || !runner.healthy || runner.busy) return
    const label = fleet.labelOf(worker)
    const failures = fleet.livesAt(label, runner.type).filter((other) => other.isAdded && mayCountAsFailure(other))
    if (time.now() - idleSince > ADDED_IDLE_MS * 2 ** failures.length + GOODBYE_MS)
      broken("an added runner stays with nothing to do", `${runner.type} at ${label}`)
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
    const { endedAt, runner } = failures.at(-1)
    // A run of that length paces the launches as well as the longest pause does.
    if (endedAt - runner.startedAt >= LONGEST_PAUSE_MS) return
    if (time.now() - endedAt < pauseMs) broken("a launch follows a failed one with no pause", key)
  }

  return {
    onSignOfTask(worker, type) {
      hasSign.add(fleet.keyOf(worker, type))
    },

    onTask(worker, type) {
      if (time.now() - worker.lastWaitAt(type) > STALE_MS) waitingSince.set(fleet.keyOf(worker, type), time.now())
    },

    onTick() {
      for (const runner of fleet.world.processes.living()) checkStay(runner.life)
    },

    onRunnerEnd(life) {
      const { worker, runner } = life
      const task = worker.freeTask(runner.type)
      // From outside, a runner whose upgrade hangs seems to idle out, if another has taken the tasks that it booted for.
      const seemsIdle = life.awaitsUpgrade && !runner.hasPreload && task?.at > runner.upAt
      life.hasLeftTask = task !== undefined && worker.isWell && !seemsIdle
    },

    onEvent(event) {
      const key = `${event.runnerType} at ${event.broker}`
      if (event._tag === "WaitingForBroker") lostAt.set(key, time.now())
      if (event._tag !== "Launched") return
      checkNeed(fleet.lifeOf(event), key)
      checkBacklog(fleet.lifeOf(event), key)
      checkPause(fleet.lifeOf(event), key)
      hasSign.delete(key)
    },
  }
}
