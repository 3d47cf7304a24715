// What the launcher can see of a runner's sockets without touching them.

import { closeSync, openSync, readSync } from "node:fs"
import { setImmediate as nextTurn } from "node:timers/promises"
import * as Effect from "effect/Effect"
import type { Presence } from "../domain/RunnerState.js"
import { ifPossible } from "../lib/errors.js"
import { membersOf, socketsOf } from "./processes.js"

const TABLES = ["/proc/net/tcp", "/proc/net/tcp6"]
const ROW = /^ *\d+: \w+:(\w+) \w+:(\w+) (\w+)(?: +\S+){5} +(\d+)/
const NEWLINE = 0x0a
const REST_PER_MS = 10
/** Rest can be saved up, so that a few readings can follow each other at once: a connection may last only 50 ms. */
const SAVED_REST_MS = 1000
/** Other work between the turns of a long reading counts toward its cost, so the pause after it has a limit. */
const LONGEST_PAUSE_MS = 3000
/** After this long, a reading lets probes and the broker's messages through. */
const TURN_MS = 5

interface Socket {
  readonly localPort: number
  readonly remotePort: number
  readonly state: string
  readonly inode: string
}

interface Search {
  readonly tables: ReadonlyArray<string>
  /** Only rows that hold this text are parsed. */
  readonly text: string
  readonly test: (socket: Socket) => boolean
}

/** The result of a search. Undefined where no table can be read. */
type Found = Socket | "none" | undefined

const socketIn = (row: string): Socket | undefined => {
  const [, local, remote, state = "", inode] = ROW.exec(row) ?? []
  const localPort = Number(`0x${local}`)
  const remotePort = Number(`0x${remote}`)
  return inode === undefined ? undefined : { localPort, remotePort, state, inode }
}

const firstIn = (rows: Buffer, { text, test }: Search): Socket | undefined => {
  for (let at = rows.indexOf(text); at !== -1; at = rows.indexOf(text, at + 1)) {
    const socket = socketIn(rows.toString("latin1", rows.lastIndexOf(NEWLINE, at) + 1, rows.indexOf(NEWLINE, at)))
    if (socket && test(socket)) return socket
  }
  return undefined
}

const piece = Buffer.allocUnsafeSlow(8192)

/** Notes in `found` what each search finds in one table. */
const readTable = async (table: string, searches: ReadonlyArray<Search>, found: Map<Search, Found>): Promise<void> => {
  let open = searches.filter((search) => search.tables.includes(table) && typeof found.get(search) !== "object")
  const descriptor = open.length === 0 ? undefined : ifPossible(() => openSync(table, "r"))
  if (descriptor === undefined) return
  for (let kept = 0, turnEnd = performance.now() + TURN_MS; open.length > 0; ) {
    const size = ifPossible(() => readSync(descriptor, piece, kept, piece.length - kept, null))
    if (!size) break
    const rows = piece.subarray(0, piece.lastIndexOf(NEWLINE, kept + size - 1) + 1)
    for (const search of open) found.set(search, firstIn(rows, search) ?? "none")
    open = open.filter((search) => found.get(search) === "none")
    kept = piece.copy(piece, 0, rows.length, kept + size)
    if (performance.now() < turnEnd) continue
    await nextTurn()
    turnEnd = performance.now() + TURN_MS
  }
  closeSync(descriptor)
}

const pending = new Map<Search, (found: Found) => void>()
let isReading = false
let restedAt = Number.NEGATIVE_INFINITY

const readForAll = async (): Promise<void> => {
  const searches = new Map(pending)
  const found = new Map<Search, Found>()
  const usageBefore = process.cpuUsage()
  pending.clear()
  for (const table of new Set([...searches.keys()].flatMap(({ tables }) => tables)))
    await readTable(table, [...searches.keys()], found)
  // The cost is in CPU time. On a busy machine the clock's time is mostly a wait for a core.
  const { user, system } = process.cpuUsage(usageBefore)
  const costMs = (user + system) / 1000
  restedAt = Math.max(restedAt, performance.now() - SAVED_REST_MS) + Math.min(REST_PER_MS * costMs, LONGEST_PAUSE_MS)
  isReading = false
  for (const [search, settle] of searches) settle(found.get(search))
  readWhenRested()
}

const readWhenRested = (): void => {
  if (isReading || pending.size === 0) return
  isReading = true
  setTimeout(readForAll, Math.max(0, restedAt - performance.now()))
}

/**
 * The first socket that passes the test, in a reading that starts after this call. Beside a busy worker the kernel's
 * tables have tens of thousands of rows, so one is read in pieces and only as far as needed. Searches share each
 * reading, and readings take a tenth of a core on average.
 */
export const findSocket = (wanted: Search): Effect.Effect<Found> =>
  Effect.async((resume) => {
    const search = { ...wanted }
    pending.set(search, (found) => resume(Effect.succeed(found)))
    readWhenRested()
    return Effect.sync(() => pending.delete(search))
  })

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
