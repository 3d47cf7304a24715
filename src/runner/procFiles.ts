// What Linux's /proc says about processes and their groups. Each answer is undefined where /proc is not mounted.
import { closeSync, openSync, readdirSync, readFileSync, readlinkSync, readSync } from "node:fs"
import * as Either from "effect/Either"

/** A process may end, and take its files with it, at any moment. */
export const ifThere = <A>(read: () => A): A | undefined => Either.getOrUndefined(Either.try(read))

/** Node reads UTF-8 with no Buffer. Any other encoding leaves 16 KiB of garbage for each process on the machine. */
const textOf = (path: string): string => ifThere(() => readFileSync(`/proc/${path}`, "utf8")) ?? ""

/** The living processes of those groups. Zombies are left out: where PID 1 does not reap, they stay for ever. */
export const membersOf = (
  groups: ReadonlyArray<number>,
): ReadonlyArray<{ readonly pid: string; readonly group: number }> | undefined => {
  // A /proc of another PID namespace has other numbers.
  if (ifThere(() => readlinkSync("/proc/self")) !== String(process.pid)) return undefined
  return ifThere(() => (groups.length === 0 ? [] : readdirSync("/proc")))?.flatMap((pid) => {
    const group = /^\d+$/.test(pid) ? Number(/\) [^ZX] \d+ (\d+) [^)]*$/.exec(textOf(`${pid}/stat`))?.[1]) : -1
    return groups.includes(group) ? { pid, group } : []
  })
}

/** The inodes of the sockets that a process holds. One of another user keeps its descriptors to itself. */
export const socketsOf = (pid: string): ReadonlyArray<string> | undefined =>
  ifThere(() => readdirSync(`/proc/${pid}/fd`))?.flatMap(
    (name) => /^socket:\[(\d+)/.exec(ifThere(() => readlinkSync(`/proc/${pid}/fd/${name}`)) ?? "")?.[1] ?? [],
  )

/** Holds a stat file's pid, name and state. Only numbers follow, so the last bracket in it ends the name. */
const statHead = Buffer.alloc(96)
const BRACKET = 0x29
const RUNNING = 0x52

/** Keeps a process's state open, which makes each reading one system call. Running means on a core, or waiting for one. */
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

/** The resident memory of each group's processes together. */
export const residentBytesOf = (groups: ReadonlyArray<number>): ReadonlyMap<number, number> | undefined =>
  membersOf(groups)?.reduce((sums, { pid, group }) => {
    const kibibytes = Number(/^VmRSS:\s*(\d+)/m.exec(textOf(`${pid}/status`))?.[1] ?? 0)
    return sums.set(group, (sums.get(group) ?? 0) + 1024 * kibibytes)
  }, new Map<number, number>())
