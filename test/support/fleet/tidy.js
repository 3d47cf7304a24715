// Tidy: what has gone is forgotten, and no runner is harmed or left behind on the way.

/** A request that hangs, the slowest poll, and a runner's time to leave. */
const FORGOTTEN_MS = 15_000
/** The time to find that a broker has gone, and a runner's time to stop, which the simulation's deadline shortens. */
const KILLED_MS = FORGOTTEN_MS + 20_000

export function tidy(fleet, { types, limit }, broken) {
  const { world, time } = fleet
  const lastKnownAt = new Map()
  /** The runners that the launcher has given up on, each with the time of that. */
  const orphanedAt = new Map()
  /** The runners that were told to stop while their broker was there. Each has its time for that. */
  const dismissed = new Set()
  /** In a stop, a runner that has had its SIGTERM may take until the deadline, which is checked at the end. */
  const holdsItsBroker = ({ isStubborn, runner: { connected, healthy, up, signals, isRetiring, busy } }) =>
    connected ||
    !healthy ||
    !up ||
    isStubborn ||
    (isRetiring && busy) ||
    (!fleet.isServing && (signals.length > 0 || isRetiring))

  const isFromBeforeSilence = ({ runner, worker }) => runner.startedAt <= worker.silentAt[runner.type]

  function checkReason(life) {
    const { connected, healthy } = life.runner
    // Where the kernel does not show a runner's connection, nothing tells a broker that seems gone from one that is.
    const seemsOrphaned = fleet.kernel !== "shows" && orphanedAt.has(life)
    if (fleet.isServing && life.wasAdmitted && connected && healthy && !isFromBeforeSilence(life) && !seemsOrphaned)
      broken("a healthy runner with a broker is told to stop")
  }

  return {
    onEvent(event) {
      if (event._tag === "RetirementOrdered") checkReason(fleet.lifeOf(event))
      if (event._tag === "Dismissed") dismissed.add(fleet.lifeOf(event))
      if (event._tag === "Orphaned") orphanedAt.set(fleet.lifeOf(event), time.now())
    },

    onLaunch(life) {
      const counts = (other) => !orphanedAt.has(other) && !isFromBeforeSilence(other)
      const others = fleet
        .livingAt(life.runner.runner.broker.label, life.runner.type)
        .filter((other) => other !== life && counts(other))
        .map(({ runner }) => runner)
      if (others.filter(({ signals }) => signals.length === 0).length >= limit) broken("more runners than the limit")
      if (others.some(({ up }) => !up)) broken("two runners of a type boot at once")
    },

    onSignal(life, signal) {
      if (life.runner.hasPreload && signal === "SIGTERM") broken("a runner that could retire is signalled")
      checkReason(life)
    },

    onSecondStandingOffer(worker) {
      if (!worker.hasDeadEnds && !worker.isStalled) broken("standing offers pile up", fleet.labelOf(worker))
    },

    onTick() {
      for (const label of fleet.owners.keys()) {
        for (const type of types) {
          const staying = fleet
            .livingAt(label, type)
            .filter(
              (life) =>
                !orphanedAt.has(life) && life.runner.up && life.runner.signals.length === 0 && !life.runner.isRetiring,
            )
          if (staying.length > 2 * limit) broken("runners from before a silence pile up", label)
        }
      }
      for (const [{ runner }, since] of orphanedAt)
        if (runner.alive && !runner.connected && time.now() - since > KILLED_MS)
          broken("a runner whose broker has gone is left alive")
      for (const label of fleet.owners.keys()) {
        const isKnown = fleet.wasGiven(label, 60_000) || fleet.connectionsAt(label).length > 0
        const isHeld = fleet.livingAt(label).some((life) => holdsItsBroker(life) || dismissed.has(life))
        if (isKnown || isHeld) lastKnownAt.set(label, time.now())
        if (!(time.now() - lastKnownAt.get(label) > FORGOTTEN_MS)) continue
        lastKnownAt.delete(label)
        if (world.exitCode() === undefined && (label in world.readiness().brokers || world.runnersAt(label).length > 0))
          broken("a broker that has gone is not forgotten", label)
      }
    },

    onEnd() {
      const { processes } = world
      const workers = [...fleet.owners.values()].flat()
      const grants = [...workers.flatMap(({ grantsUsed }) => grantsUsed), ...processes.all.map(({ grant }) => grant)]
      const fatal = [...world.seen("Fatal"), ...world.seen("Bug")]
      if (![0, 1].includes(world.exitCode())) broken("the stop has not ended")
      else if (processes.living().length > 0 || workers.some(({ connections }) => connections.size > 0))
        broken("something is left open")
      else if (world.seen("RunEnded").filter(({ run }) => run.pid).length !== processes.all.length)
        broken("a run's end is not told")
      if (fatal.length > 0) broken("a fatal error", fatal[0].message ?? fatal[0].error.stack)
      if (new Set(grants).size !== grants.length) broken("a grant is used twice")
      for (const { signals } of processes.all)
        if (!/^(SIGTERM( before its port opened)?)?,?(SIGKILL)?$/.test(signals.join()))
          broken("signals out of order", signals.join())
    },
  }
}
