// Tidy: what has gone is forgotten, and no runner is harmed or left behind on the way.

/** A request that hangs, the slowest poll, and a runner's time to leave. */
const FORGOTTEN_MS = 15_000

export function tidy(fleet, { limit }, broken) {
  const { world, time } = fleet
  const lastKnownAt = new Map()
  const isOrphan = (runner) => world.seen("Orphaned").some(({ pid }) => world.processes.all[pid - 1] === runner)
  /** In a stop, a runner that has had its SIGTERM may take until the deadline, which is checked at the end. */
  const holdsItsBroker = ({ connected, healthy, up, signals }) =>
    connected || !healthy || !up || (!fleet.isServing && signals.length > 0)

  return {
    onLaunch(runner) {
      const others = world
        .runnersAt(runner.runner.broker.label, runner.type)
        .filter((other) => other !== runner && !isOrphan(other))
      if (others.filter(({ signals }) => signals.length === 0).length >= limit) broken("more runners than the limit")
      if (others.some(({ up }) => !up)) broken("two runners of a type boot at once")
    },

    onTick() {
      for (const { signals, connected, healthy } of fleet.isServing ? world.processes.living() : [])
        if (signals.length > 0 && connected && healthy) broken("a healthy runner with a broker is signalled")
      for (const label of fleet.owners.keys()) {
        if (
          world.runnersAt(label).some(holdsItsBroker) ||
          fleet.wasGiven(label, 60_000) ||
          fleet.connectionsAt(label).length > 0
        )
          lastKnownAt.set(label, time.now())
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
