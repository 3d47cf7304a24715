// What the kernel says of the memory that the launcher and its runners share. Node's own figure takes a reservation for
// a limit, counts the file cache as used, and misses a parent's limit.
import { cgroupsOf, field, type Read, readText } from "./cgroups.js"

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

export const readMemory = (read: Read = readText): Memory => {
  const machine = read("/proc/meminfo")
  const rooms = [
    ...cgroupsOf("memory", read).flatMap(({ isV1, folders }) => folders.map((folder) => roomIn(folder, isV1, read))),
    { limit: 1024 * field(machine, "MemTotal"), free: 1024 * field(machine, "MemAvailable") },
  ]
  return { limitMiB: leastMiB(rooms.map(({ limit }) => limit)), freeMiB: leastMiB(rooms.map(({ free }) => free)) }
}
