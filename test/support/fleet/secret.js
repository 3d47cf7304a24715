// Secret: the token goes only to an address that a name gives now, or to a broker that needs a runner for a task.
// The names of tasks reach no route.

/** An answer that is this new is what the name gives now. */
const FRESH_MS = 250
/** A name is looked up every 5 s, and a look-up may hang for as long. */
const NOTICED_MS = 10_500
/** How long after a task has left the queue the launcher may still be asking for its runner's grant. */
const STALE_MS = 5500

export function secret(fleet, { types, warm }, broken) {
  const { time } = fleet

  /** Whether a type's own connection stands, and that type may want a runner. */
  const mayBeForRunner = (label) => {
    const worker = fleet.ownerOf(label)
    const mayWantRunner = (type) => warm.includes(type) || time.now() - worker.lastWaitAt(type) <= STALE_MS
    return types.some((type) => worker.isConnected(type) && mayWantRunner(type))
  }

  return {
    onStep() {
      const { world } = fleet
      if (`${JSON.stringify(world.readiness())}${world.metrics()}`.includes("Secret node"))
        broken("a route names a task")
    },

    onCall(label, route) {
      if (route === "auth" && mayBeForRunner(label)) return
      // A poll carries no secret.
      if (!fleet.wasGiven(label, route === "health" ? NOTICED_MS : FRESH_MS))
        broken("a request to an address that no name gives now", `${route} at ${label}`)
    },
  }
}
