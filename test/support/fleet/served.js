// Served: a task at a broker that works is connected to, is not overtaken, and waits for nothing but boots.
// The last two give the bound: one boot for each type that was waiting first, spread over the places, and a second.

/** After a trouble of its own, a broker may sit out a request that hangs, and two pauses. */
export const RECOVERY_MS = 16_000
/** The time to see a backlog. */
const NOTICE_MS = 2000
/** A launcher that is not about to boot looks this rarely, and so may take a task that has gone for waiting. */
const STALE_MS = 5500
const LONGEST_BOOT_MS = 10_000
const SLOW_GRANT_MS = 500

export const placesOf = ({ hasList, world }) => (hasList ? world.processes.cores : Number.POSITIVE_INFINITY)

export const bootsOf = ({ world, time }) =>
  world.processes
    .living()
    .filter(({ up, life, startedAt }) => (!up || life.awaitsRegistration) && time.now() - startedAt < LONGEST_BOOT_MS)
    .length

/** Whether a worker has been without a fault of its own for long enough. */
export const hasRecovered = ({ time }, { troubledAt }) => time.now() - troubledAt > RECOVERY_MS

export const isReliablyListed = ({ listed, names, time, hasList }, worker) => {
  const { trouble, troubledAt } = names.get(worker.name)
  return !hasList || (!trouble && time.now() - Math.max(listed.get(worker) ?? time.now(), troubledAt) > RECOVERY_MS)
}

export function served(fleet, { types, limit }, broken) {
  const keyOf = (worker, type) => fleet.keyOf(worker, type)
  const lastWaitedAt = new Map()
  const claims = new Map()

  const needsRunner = (worker, type) => {
    const lives = fleet.livingAt(fleet.labelOf(worker), type).filter(({ isCutOff }) => !isCutOff)
    const hasBooted = ({ runner, awaitsRegistration }) => !awaitsRegistration && fleet.time.now() - runner.upAt > 500
    return lives.length < limit && lives.every(hasBooted)
  }

  function checkClaim(key, claim, stepMs) {
    const now = fleet.time.now()
    if (now - claim.since < NOTICE_MS) return
    const troubled = fleet.workers
      .filter((worker) => !hasRecovered(fleet, worker))
      .flatMap((worker) => types.map((type) => keyOf(worker, type)))
    claim.ahead ??= new Set([
      ...troubled,
      ...[...lastWaitedAt].filter(([, at]) => at > claim.since - STALE_MS).map(([other]) => other),
    ])
    claim.slow = Math.max(claim.slow, troubled.length)
    if (bootsOf(fleet) < placesOf(fleet)) claim.idleMs += stepMs
    if (claim.idleMs > 1000 + SLOW_GRANT_MS * Math.floor(claim.slow / placesOf(fleet)))
      broken("a task waits while there is a place to boot in", key)
  }

  return {
    onLaunch({ runner, worker }) {
      const own = keyOf(worker, runner.type)
      claims.delete(own)
      for (const [key, { ahead, claimant }] of claims) {
        if (ahead && hasRecovered(fleet, claimant) && !ahead.delete(own))
          broken(
            worker.oldestTask(runner.type) ? "a later task boots first" : "a warm runner boots first",
            `${own}, before ${key}`,
          )
      }
    },
    onTick(stepMs) {
      for (const worker of fleet.workers) {
        for (const type of types) {
          const key = keyOf(worker, type)
          const hasTask = worker.freeTask(type) !== undefined
          const isConnected = worker.isConnected(type)
          const works = fleet.isServing && hasRecovered(fleet, worker)
          if (worker.oldestTask(type)) lastWaitedAt.set(key, fleet.time.now())
          if (works && !isConnected && isReliablyListed(fleet, worker) && fleet.time.now() > 1000)
            broken("a broker that works is not connected", key)
          if (!(works && hasTask && isConnected && needsRunner(worker, type))) claims.delete(key)
          else if (claims.has(key)) checkClaim(key, claims.get(key), stepMs)
          else claims.set(key, { claimant: worker, since: fleet.time.now(), idleMs: 0, slow: 0 })
        }
      }
    },
  }
}
