// Secret: nothing is sent to an address that may be a stranger's.

const KEPT_MS = 60_000
/** An answer that is this new is what the name gives now. */
const FRESH_MS = 250

export function secret(fleet, _, broken) {
  return {
    onCall(label, route) {
      // While the launcher holds a connection, that grant is for a runner. If a connection follows, that is found below.
      if (route === "auth" && fleet.owners.get(label).some(({ connections }) => connections.size > 0)) return
      if (!fleet.wasGiven(label, KEPT_MS))
        broken(
          `a request to an address that no name gives${fleet.connectionsAt(label).length > 0 ? ", for another type" : ""}`,
          `${route} at ${label}`,
        )
      const { trouble, troubledAt } = fleet.names.get(fleet.owners.get(label)[0].name)
      const couldAsk = !trouble && fleet.time.now() - troubledAt > 10_000
      if (route === "auth" && couldAsk && fleet.time.now() - fleet.unlistedAt.get(label) > FRESH_MS)
        broken("the token goes to an address that its name would not give now", label)
    },
  }
}
