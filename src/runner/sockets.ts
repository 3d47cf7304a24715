// What the launcher can see of a runner's sockets without touching them. Each answer is undefined where it can't.
import * as Effect from "effect/Effect"
import { membersOf, socketsOf } from "./procFiles.js"
import { findSocket, type Socket, TABLES } from "./socketTable.js"

const ESTABLISHED = "01"
const LISTENING = "0A"

export interface Connection extends Pick<Socket, "table" | "inode"> {
  /** The process that holds it. */
  readonly pid: string
}

const asInTable = (port: number): string => `:${port.toString(16).toUpperCase().padStart(4, "0")} `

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
export interface Holder {
  readonly pid: string
  readonly inodes: ReadonlyArray<string> | undefined
}

export const holdersIn = (group: number): ReadonlyArray<Holder> | undefined =>
  membersOf([group])?.map(({ pid }) => ({ pid, inodes: socketsOf(pid) }))

/** Whether that process has opened a socket since. This costs far less than a search of the kernel's tables. */
export const hasNewSocket = ({ pid, inodes }: Holder): boolean =>
  socketsOf(pid)?.some((inode) => !inodes?.includes(inode)) === true

/** A live connection that one of those processes has to that port, on any host. */
export const connectionOf = (
  holders: ReadonlyArray<Holder> | undefined,
  port: number,
): Effect.Effect<Connection | "none" | undefined> =>
  Effect.suspend(() => {
    const holderOf = ({ inode }: Socket): string | undefined =>
      holders?.find(({ inodes }) => inodes?.includes(inode))?.pid
    const canSeeAll = holders?.every(({ inodes }) => inodes !== undefined)
    let isPortInUse = false
    const test = (socket: Socket): boolean => {
      if (socket.state !== ESTABLISHED || socket.remotePort !== port) return false
      isPortInUse = true
      return holderOf(socket) !== undefined
    }
    return Effect.map(findSocket({ tables: TABLES, text: asInTable(port) + ESTABLISHED, test }), (found) => {
      if (typeof found === "object") return { ...found, pid: holderOf(found) ?? "" }
      return canSeeAll || !isPortInUse ? found : undefined
    })
  })

/** Whether one of those processes has a live connection other than to its own port, as to a proxy. */
export const hasOtherConnection = (holders: ReadonlyArray<Holder>, ownPort: number): Effect.Effect<boolean> => {
  const held = new Set(holders.flatMap(({ inodes }) => inodes ?? []))
  const test = ({ state, inode, localPort }: Socket): boolean =>
    state === ESTABLISHED && held.has(inode) && localPort !== ownPort
  return Effect.map(
    findSocket({ tables: TABLES, text: ` ${ESTABLISHED} `, test }),
    (found) => typeof found === "object",
  )
}

/** The bytes that have arrived on a connection and are not read. Undefined once it has ended. */
export const unreadBytesOf = ({ table, inode }: Connection): Effect.Effect<number | undefined> =>
  Effect.map(
    findSocket({
      tables: [table],
      text: ` ${inode} `,
      test: (socket) => socket.inode === inode && socket.state === ESTABLISHED,
    }),
    (found) => (typeof found === "object" ? found.unreadBytes : undefined),
  )
