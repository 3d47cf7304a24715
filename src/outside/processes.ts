// What Linux's /proc says about processes and their groups. Each answer is undefined where /proc is not mounted.

import { readdirSync, readFileSync, readlinkSync } from "node:fs"
import { ifPossible } from "../lib/errors.js"

/** Node reads UTF-8 with no Buffer. Any other encoding leaves 16 KiB of garbage for each process on the machine. */
const textOf = (path: string): string => ifPossible(() => readFileSync(`/proc/${path}`, "utf8")) ?? ""

/** The living processes of those groups. Zombies are left out: where PID 1 does not reap, they stay for ever. */
export const membersOf = (
  groups: ReadonlyArray<number>,
): ReadonlyArray<{ readonly pid: string; readonly group: number }> | undefined => {
  // A /proc of another PID namespace has other numbers.
  if (ifPossible(() => readlinkSync("/proc/self")) !== String(process.pid)) return undefined
  return ifPossible(() => (groups.length === 0 ? [] : readdirSync("/proc")))?.flatMap((pid) => {
    const group = /^\d+$/.test(pid) ? Number(/\) [^ZX] \d+ (\d+) [^)]*$/.exec(textOf(`${pid}/stat`))?.[1]) : -1
    return groups.includes(group) ? { pid, group } : []
  })
}

/** The inodes of the sockets that a process holds. One of another user keeps its descriptors to itself. */
export const socketsOf = (pid: string): ReadonlyArray<string> | undefined =>
  ifPossible(() => readdirSync(`/proc/${pid}/fd`))?.flatMap(
    (name) => /^socket:\[(\d+)/.exec(ifPossible(() => readlinkSync(`/proc/${pid}/fd/${name}`)) ?? "")?.[1] ?? [],
  )

/** The resident memory of each group's processes together. */
export const residentBytesOf = (groups: ReadonlyArray<number>): ReadonlyMap<number, number> | undefined =>
  membersOf(groups)?.reduce((sums, { pid, group }) => {
    const kibibytes = Number(/^VmRSS:\s*(\d+)/m.exec(textOf(`${pid}/status`))?.[1] ?? 0)
    return sums.set(group, (sums.get(group) ?? 0) + 1024 * kibibytes)
  }, new Map<number, number>())
