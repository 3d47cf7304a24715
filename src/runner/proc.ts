// What Linux's /proc says about sockets and process groups. Each answer is undefined where /proc is not mounted.
import { closeSync, openSync, readdirSync, readFileSync, readlinkSync, readSync } from "node:fs"
import * as Either from "effect/Either"

const ESTABLISHED = "01"
const LISTENING = "0A"
const TABLES = ["net/tcp", "net/tcp6"]
/** Reading a table takes a millisecond or more, so runners that are looked at together share one reading. */
const TABLE_KEEPS_MS = 50

interface Socket {
  readonly table: string
  readonly localPort: number
  readonly remotePort: number
  readonly unreadBytes: number
  readonly inode: string
}

export interface Connection extends Pick<Socket, "table" | "inode"> {
  /** The process that holds it. */
  readonly pid: string
}

/** A process may end, and take its files with it, at any moment. */
const ifThere = <A>(read: () => A): A | undefined => Either.getOrUndefined(Either.try(read))
const textOf = (path: string): string | undefined => ifThere(() => readFileSync(`/proc/${path}`, "latin1"))

const socketsOf = (table: string, state: string): ReadonlyArray<Socket> | undefined => {
  const row = new RegExp(`^ *\\d+: \\w+:(\\w+) \\w+:(\\w+) ${state} \\w+:(\\w+)(?: +\\S+){4} +(\\d+)`, "gm")
  const rows = textOf(table)?.matchAll(row)
  return (
    rows &&
    [...rows].map(([, local, remote, unread, inode = ""]) => ({
      table,
      localPort: Number(`0x${local}`),
      remotePort: Number(`0x${remote}`),
      unreadBytes: Number(`0x${unread}`),
      inode,
    }))
  )
}

const socketsIn = (state: string): ReadonlyArray<Socket> | undefined => {
  const tables = TABLES.map((table) => socketsOf(table, state))
  return tables.every((sockets) => sockets === undefined) ? undefined : tables.flatMap((sockets) => sockets ?? [])
}

/** The pids of a group's living processes. Zombies are left out: where PID 1 does not reap, they stay for ever. */
export const membersOf = (group: number): ReadonlyArray<string> | undefined => {
  // A /proc of another PID namespace has other numbers.
  if (ifThere(() => readlinkSync("/proc/self")) !== String(process.pid)) return undefined
  const isMember = new RegExp(`\\) [^ZX] \\d+ ${group} [^)]*$`)
  return ifThere(() => readdirSync("/proc"))?.filter(
    (name) => /^\d+$/.test(name) && isMember.test(textOf(`${name}/stat`) ?? ""),
  )
}

export const isListening = (port: number): boolean | undefined =>
  socketsIn(LISTENING)?.some(({ localPort }) => localPort === port)

/** The live connections that a group's processes have to that port, on any host. */
export const connectionsOf = (group: number, port: number): ReadonlyArray<Connection> | undefined => {
  const wanted = socketsIn(ESTABLISHED)?.filter(({ remotePort }) => remotePort === port)
  if (wanted === undefined || wanted.length === 0) return wanted && []
  const held = membersOf(group)?.map((pid) => {
    const links = ifThere(() => readdirSync(`/proc/${pid}/fd`))?.map((name) =>
      ifThere(() => readlinkSync(`/proc/${pid}/fd/${name}`)),
    )
    return (
      links && wanted.filter(({ inode }) => links.includes(`socket:[${inode}]`)).map((socket) => ({ ...socket, pid }))
    )
  })
  const found = held?.flatMap((some) => some ?? [])
  // A process of another user keeps its descriptors to itself.
  return found?.length === 0 && held?.includes(undefined) ? undefined : found
}

const recent = new Map<string, ReadonlyArray<Socket> | undefined>()

/** Undefined once the connection has ended. */
export const unreadBytesOf = ({ table, inode }: Connection): number | undefined => {
  if (!recent.has(table)) {
    recent.set(table, socketsOf(table, ESTABLISHED))
    setTimeout(() => recent.delete(table), TABLE_KEEPS_MS).unref()
  }
  return recent.get(table)?.find((socket) => socket.inode === inode)?.unreadBytes
}

/** Enough for a pid, a name and the state. Only numbers follow, so the last bracket in it ends the name. */
const statHead = Buffer.alloc(96)
const [BRACKET, RUNNING] = [0x29, 0x52]

/** Keeps a process's state open, which makes each look one system call. Running is on a core, or waiting for one. */
export const openState = (pid: string): { readonly isRunning: () => boolean; readonly close: () => void } => {
  const descriptor = ifThere(() => openSync(`/proc/${pid}/stat`, "r"))
  return {
    isRunning: () => {
      try {
        const size = descriptor === undefined ? 0 : readSync(descriptor, statHead, 0, statHead.length, 0)
        return size > 0 && statHead[statHead.lastIndexOf(BRACKET, size - 1) + 2] === RUNNING
      } catch {
        return false
      }
    },
    close: () => descriptor !== undefined && closeSync(descriptor),
  }
}

export const isRunning = (pid: string): boolean => {
  const state = openState(pid)
  const answer = state.isRunning()
  state.close()
  return answer
}

/** The resident memory of a group's processes together. */
export const residentBytesOf = (group: number): number | undefined =>
  membersOf(group)?.reduce(
    (sum, pid) => sum + 1024 * Number(/^VmRSS:\s*(\d+)/m.exec(textOf(`${pid}/status`) ?? "")?.[1] ?? 0),
    0,
  )
