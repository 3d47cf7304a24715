// The launcher's cgroups, which it shares with its runners. A file that is absent, or of another shape, gives no
// figure.

import { readFileSync } from "node:fs"
import { ifPossible } from "../lib/errors.js"

const ROOT = "/sys/fs/cgroup"

/** A file's text, which is empty if it can't be read. */
type Read = (path: string) => string

const readText: Read = (path) => ifPossible(() => readFileSync(path, "utf8")) ?? ""

/** NaN where the field is missing. */
const field = (text: string, name: string): number => Number(new RegExp(`^${name}:?\\s+(\\d+)`, "m").exec(text)?.[1])

interface Cgroup {
  readonly isV1: boolean
  /** The folders, from the top cgroup's down to the launcher's own. A container may see only the top, which is then its own. */
  readonly folders: ReadonlyArray<string>
}

const foldersOf = (root: string, path: string): ReadonlyArray<string> => {
  const names = path.split("/").filter((name) => name !== "")
  return names.includes("..") ? [] : [root, ...names.map((_, depth) => [root, ...names.slice(0, depth + 1)].join("/"))]
}

const cgroupsOf = (controller: "memory" | "pids", read: Read): ReadonlyArray<Cgroup> =>
  [...read("/proc/self/cgroup").matchAll(/^\d+:([^:\n]*):(.*)$/gm)].flatMap(([, controllers = "", path = ""]) => {
    if (controllers === "") return { isV1: false, folders: foldersOf(ROOT, path) }
    return controllers.split(",").includes(controller)
      ? { isV1: true, folders: foldersOf(`${ROOT}/${controller}`, path) }
      : []
  })

/** A count in the launcher's own cgroup. A parent's count has the neighbours' too. */
const ownCount = ({ folders }: Cgroup, file: string, name: string, read: Read): ReadonlyArray<number> => {
  if (folders.length === 0) return []
  const count = field(read(`${folders.at(-1)}/${file}`) || read(`${folders[0]}/${file}`), name)
  return Number.isNaN(count) ? [] : [count]
}

/** The processes that the kernel has killed for memory. */
export const readMemoryKills = (read: Read = readText): number | undefined =>
  cgroupsOf("memory", read).flatMap((cgroup) =>
    ownCount(cgroup, cgroup.isV1 ? "memory.oom_control" : "memory.events", "oom_kill", read),
  )[0]

/** The new processes and threads that the kernel has refused, because their limit was reached. */
export const readProcessLimitHits = (read: Read = readText): number | undefined =>
  cgroupsOf("pids", read).flatMap((cgroup) => ownCount(cgroup, "pids.events", "max", read))[0]

const MIB = 2 ** 20

export interface Memory {
  readonly freeMiB: number
  /** The least of the limits and the machine's memory. */
  readonly limitMiB: number
}

/** A limit and what is left of it, in bytes. Either is NaN where there is none. */
interface Room {
  readonly limit: number
  readonly free: number
}

/** The fields of memory.stat. On v1, the totals are the ones that cover the children, as the usage does. */
const FIELDS = {
  v1: { cache: "total_cache", tmpfs: "total_shmem", mapped: "total_mapped_file", prefix: "total_" },
  v2: { cache: "file", tmpfs: "shmem", mapped: "file_mapped", prefix: "" },
} as const

/** The file cache that the kernel drops when memory runs short. It can't drop tmpfs, and mapped files are in use. */
const droppableBytes = (stat: string, isV1: boolean): number => {
  const { cache, tmpfs, mapped, prefix } = FIELDS[isV1 ? "v1" : "v2"]
  const inactive = field(stat, `${prefix}inactive_file`) || field(stat, "inactive_file") || 0
  const activeOnDisk = Math.min(field(stat, `${prefix}active_file`), field(stat, cache) - field(stat, tmpfs) - inactive)
  // If any of those fields is missing, the active cache counts as used.
  return inactive + (Math.max(0, activeOnDisk - field(stat, mapped)) || 0)
}

const roomIn = (folder: string, isV1: boolean, read: Read): Room => {
  const stat = read(`${folder}/memory.stat`)
  const bytesIn = (name: string): number => Number.parseInt(read(`${folder}/memory.${name}`), 10)
  // gVisor has no memory.stat.
  const limit = isV1 ? field(stat, "hierarchical_memory_limit") || bytesIn("limit_in_bytes") : bytesIn("max")
  const usage = bytesIn(isV1 ? "usage_in_bytes" : "current")
  return { limit, free: limit - usage + droppableBytes(stat, isV1) }
}

const leastMiB = (amounts: ReadonlyArray<number>): number =>
  Math.max(0, Math.min(...amounts.filter((bytes) => !Number.isNaN(bytes)))) / MIB

/** Node's own figure takes a reservation for a limit, counts the file cache as used, and misses a parent's limit. */
export const readMemory = (read: Read = readText): Memory => {
  const machine = read("/proc/meminfo")
  const rooms = [
    ...cgroupsOf("memory", read).flatMap(({ isV1, folders }) => folders.map((folder) => roomIn(folder, isV1, read))),
    { limit: 1024 * field(machine, "MemTotal"), free: 1024 * field(machine, "MemAvailable") },
  ]
  return { limitMiB: leastMiB(rooms.map(({ limit }) => limit)), freeMiB: leastMiB(rooms.map(({ free }) => free)) }
}
