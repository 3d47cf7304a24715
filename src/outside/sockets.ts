// What the launcher can see of a runner's sockets without touching them.
import * as Effect from "effect/Effect"
import type { Presence } from "../domain/RunnerState.js"
import { membersOf, socketsOf } from "./processes.js"
import { findSocket, type Socket, TABLES } from "./socketTable.js"

const ESTABLISHED = "01"
const LISTENING = "0A"

/** For this long, a search that has found no connection stands, unless the runner opens a socket. */
const MISS_STANDS_MS = 300

const asInTable = (port: number): string => `:${port.toString(16).toUpperCase().padStart(4, "0")} `

/** Undefined where the kernel does not show that. */
export const isListening = (port: number): Effect.Effect<boolean | undefined> =>
  Effect.map(
    findSocket({
      tables: TABLES,
      text: `:0000 ${LISTENING} `,
      test: ({ localPort, state }) => state === LISTENING && localPort === port,
    }),
    (found) => found && found !== "none",
  )

/** A process, and the inodes of its sockets if it shows them. */
interface Holder {
  readonly pid: string
  readonly inodes: ReadonlyArray<string> | undefined
}

/** Whether that process has opened a socket since. This costs far less than a search of the kernel's tables. */
const hasNewSocket = ({ pid, inodes }: Holder): boolean =>
  socketsOf(pid)?.some((inode) => !inodes?.includes(inode)) === true

const isHeldBy = (holders: ReadonlyArray<Holder> | undefined, { inode }: Socket): boolean =>
  holders?.some(({ inodes }) => inodes?.includes(inode)) === true

/** Whether one of those processes has a live connection to that port, on any host. */
const connectionTo = (holders: ReadonlyArray<Holder> | undefined, port: number): Effect.Effect<Presence> =>
  Effect.suspend(() => {
    const canSeeAll = holders?.every(({ inodes }) => inodes !== undefined)
    let isPortInUse = false
    const test = (socket: Socket): boolean => {
      if (socket.state !== ESTABLISHED || socket.remotePort !== port) return false
      isPortInUse = true
      return isHeldBy(holders, socket)
    }
    return Effect.map(findSocket({ tables: TABLES, text: asInTable(port) + ESTABLISHED, test }), (found) => {
      if (typeof found === "object") return "connected"
      return found === "none" && (canSeeAll || !isPortInUse) ? "absent" : "unknown"
    })
  })

/** Whether one of them has a live connection other than to its own port. */
const hasAnyConnection = (holders: ReadonlyArray<Holder>, ownPort: number): Effect.Effect<boolean> => {
  const test = (socket: Socket): boolean =>
    socket.state === ESTABLISHED && socket.localPort !== ownPort && isHeldBy(holders, socket)
  return Effect.map(
    findSocket({ tables: TABLES, text: ` ${ESTABLISHED} `, test }),
    (found) => typeof found === "object",
  )
}

/** Each run of the result searches for that process group's connection to its broker. */
export const watchConnection = (group: number, brokerPort: number, ownPort: number): Effect.Effect<Presence> => {
  let wasEverFound = false
  let lastMiss: { readonly holders: ReadonlyArray<Holder>; readonly at: number } | undefined
  return Effect.gen(function* () {
    if (lastMiss && performance.now() - lastMiss.at < MISS_STANDS_MS && !lastMiss.holders.some(hasNewSocket))
      return "absent"
    lastMiss = undefined
    const holders = membersOf([group])?.map(({ pid }) => ({ pid, inodes: socketsOf(pid) }))
    const seen = yield* connectionTo(holders, brokerPort)
    wasEverFound ||= seen === "connected"
    if (seen !== "absent" || holders === undefined) return seen
    // A runner that has never been seen at the broker's port may reach it through a proxy on another.
    const mayUseProxy = wasEverFound ? false : yield* hasAnyConnection(holders, ownPort)
    if (!mayUseProxy) lastMiss = { holders, at: performance.now() }
    return mayUseProxy ? "connected" : "absent"
  })
}
