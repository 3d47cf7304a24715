// Plays one schedule on whatever test clock it is given, and checks the six rules at every step.
import { Effect, FiberSet, Random, Supervisor } from "effect"
import { pass, simulate } from "../simulation.js"
import { Fleet, NAMES } from "./Fleet.js"
import { mayCountAsFailure } from "./failures.js"
import { frugal } from "./frugal.js"
import { honest } from "./honest.js"
import { take } from "./schedules.js"
import { secret } from "./secret.js"
import { served } from "./served.js"
import { tidy } from "./tidy.js"
import { truthful } from "./truthful.js"

const RULES = { served, honest, secret, tidy, true: truthful, frugal }
const TICK_MS = 250
const DEADLINE_MS = 20_000
/** The program, its deadline, its stages, and a follower and a timer for each name. */
const FIBERS_WITH_NO_BROKER = 4 + 2 * NAMES.length

class FiberCount extends Supervisor.AbstractSupervisor {
  count = 0
  value = Effect.void
  onStart() {
    this.count++
  }
  onEnd() {
    this.count--
  }
}

/** Timers end with the schedule, since one that still waits would keep its whole fleet in memory. */
const timeOf = Effect.gen(function* () {
  const clock = yield* Effect.clock
  const run = yield* FiberSet.makeRuntime()
  return {
    now: () => clock.unsafeCurrentTimeMillis(),
    after: (ms, action) => void run(Effect.delay(Effect.sync(action), ms)),
  }
})

/** Gives the fleet as it ended, and the first breach of each kind. */
export const play = (schedule) =>
  Effect.gen(function* () {
    const { brokers, types, warm, limit, slots, cores, serving, lullMs, ending, first, stopping, last } = schedule
    const time = yield* timeOf
    const fleet = new Fleet(time, { ...schedule, hasList: brokers > 0 })
    const breaches = new Map()
    const fibers = new FiberCount()
    const brokenOf =
      (rule) =>
      (kind, detail = "") => {
        const key = `${rule}: ${kind}`
        if (!breaches.has(key)) breaches.set(key, `${key}, at ${fleet.time.now()} ms. ${detail}`)
      }
    let checks
    const check = (hook, ...args) => {
      for (const each of checks) each[hook]?.(...args)
    }
    const prepare = (world) => {
      Object.assign(world.processes, { cores, limitMiB: 64_000, freeMiB: 32_000 })
      fleet.attach(world)
      for (let count = 0; count < Math.max(1, brokers); count++) fleet.join(NAMES[count === 1 ? 1 : 0])
      checks = Object.entries(RULES).map(([name, rule]) => rule(fleet, schedule, brokenOf(name)))
      fleet.report = check
    }
    const env = {
      N8N_RUNNERS_LAUNCHER_GRACEFUL_SHUTDOWN_TIMEOUT: String(DEADLINE_MS / 1000),
      N8N_RUNNERS_AUTO_SHUTDOWN_TIMEOUT: "5",
      N8N_RUNNERS_LAUNCHER_RUNNER_CHECK_MAX_FAILURES: "2",
      ...(fleet.hasList && { N8N_RUNNERS_LAUNCHER_BROKERS: NAMES.join() }),
    }
    const keys = { "max-runners": limit, "env-overrides": { N8N_RUNNERS_MAX_CONCURRENCY: String(slots) } }
    const world = yield* Effect.supervised(
      simulate({ types, warm, env, keys, preload: schedule.preload, prepare }),
      fibers,
    )

    /** A worker's own troubles include those of its runners, and of their command. */
    const noteTroubles = () => {
      const failed = fleet.lives.filter((life) => life.endedBy !== undefined && !life.isNoted)
      for (const life of failed) life.isNoted = true
      for (const worker of fleet.workers) {
        const hasFailed = failed.some((life) => life.worker === worker && mayCountAsFailure(life))
        const isHarmed = !worker.isWell || world.processes.missing.size > 0
        if (isHarmed) worker.harmedAt = fleet.time.now()
        if (isHarmed || hasFailed) worker.troubledAt = fleet.time.now()
      }
    }
    const wait = (ms) =>
      Effect.gen(function* () {
        for (let leftMs = ms; leftMs >= 0 && world.exitCode() === undefined; leftMs = leftMs - TICK_MS || -1) {
          yield* pass(Math.min(leftMs, TICK_MS))
          noteTroubles()
          check("onTick", Math.min(leftMs, TICK_MS))
        }
        if (world.exitCode() === undefined) check("onStep")
      })
    const step = (next) =>
      Effect.suspend(() => {
        take(fleet, { ...next, type: types.includes(next.type) ? next.type : types[0] })
        noteTroubles()
        return next.pauseMs === undefined ? Effect.void : wait(next.pauseMs)
      })
    const everywhere = (...actions) => {
      for (const worker of [...fleet.workers.keys()])
        for (const action of actions) take(fleet, { action, worker, type: types.at(-1), variant: 0 })
    }

    yield* Effect.forEach(serving, step)
    yield* wait(lullMs)
    if (ending === "all heal") {
      everywhere("install", "nameHeals", "heal", "task")
      yield* wait(30_000)
    } else if (ending === "all leave" && fleet.hasList) {
      everywhere("nameHeals", "leave")
      yield* wait(30_000)
      const isEmpty = world.processes.living().length === 0 && Object.keys(world.readiness().brokers).length === 0
      if (isEmpty && fibers.count > FIBERS_WITH_NO_BROKER)
        brokenOf("tidy")("fibers outlive their brokers", fibers.count)
    }

    fleet.isServing = false
    const deadline = fleet.time.now() + DEADLINE_MS
    yield* world.signal(first)
    yield* Effect.forEach(stopping, step)
    if (last === "all drain") {
      for (const worker of [...fleet.owners.values()].flat()) worker.die("going-away")
      for (const life of fleet.lives) life.end("broker", 0)
      // That is the slowest poll, after a request that hangs. Only the deadline ends a connection that leads nowhere.
      const hasDeadEnds = [...fleet.owners.keys()].some((label) => fleet.connectionsAt(label).length > 0)
      yield* wait(hasDeadEnds ? deadline - fleet.time.now() : 11_000)
    } else yield* last === "the deadline" ? wait(deadline - fleet.time.now()) : world.signal(last)
    check("onEnd")
    if (world.exitCode() !== undefined && fibers.count > 0) brokenOf("tidy")("fibers outlive the program", fibers.count)
    return { fleet, breaches }
  }).pipe(Effect.scoped, Effect.withRandom(Random.make(0)))
