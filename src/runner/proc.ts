// What Linux's /proc says about sockets and process groups. Each answer is undefined where /proc is not mounted.
import { readdirSync, readFileSync, readlinkSync } from "node:fs"
import * as Either from "effect/Either"

const ESTABLISHED = "01"
const LISTENING = "0A"

interface Socket {
  readonly localPort: number
  readonly remotePort: number
  readonly inode: string
}

/** A process may end, and take its files with it, at any moment. */
const ifThere = <A>(read: () => A): A | undefined => Either.getOrUndefined(Either.try(read))
const textOf = (path: string): string | undefined => ifThere(() => readFileSync(`/proc/${path}`, "latin1"))

const socketsIn = (state: string): ReadonlyArray<Socket> | undefined => {
  const tables = [textOf("net/tcp"), textOf("net/tcp6")]
  if (tables.every((table) => table === undefined)) return undefined
  const row = new RegExp(`^ *\\d+: \\w+:(\\w+) \\w+:(\\w+) ${state}(?: +\\S+){5} +(\\d+)`, "gm")
  return [...tables.join("\n").matchAll(row)].map(([, local, remote, inode = ""]) => ({
    localPort: Number(`0x${local}`),
    remotePort: Number(`0x${remote}`),
    inode,
  }))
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

/** Whether a process of the group has a live connection to that port, on any host. */
export const isConnectedTo = (group: number, port: number): boolean | undefined => {
  const wanted = socketsIn(ESTABLISHED)?.flatMap(({ remotePort, inode }) =>
    remotePort === port ? `socket:[${inode}]` : [],
  )
  if (wanted === undefined || wanted.length === 0) return wanted && false
  return membersOf(group)?.some((pid) =>
    ifThere(() => readdirSync(`/proc/${pid}/fd`))?.some((descriptor) =>
      wanted.includes(ifThere(() => readlinkSync(`/proc/${pid}/fd/${descriptor}`)) ?? ""),
    ),
  )
}

/** The resident memory of a group's processes together. */
export const residentBytesOf = (group: number): number | undefined =>
  membersOf(group)?.reduce(
    (sum, pid) => sum + 1024 * Number(/^VmRSS:\s*(\d+)/m.exec(textOf(`${pid}/status`) ?? "")?.[1] ?? 0),
    0,
  )
