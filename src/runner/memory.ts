// What the kernel says of the memory that the launcher and its runners share. Node's own figure takes a reservation for
// a limit, counts the file cache as used, and misses a parent's limit.
import { readFileSync } from "node:fs"
import * as Either from "effect/Either"

const MIB = 2 ** 20
const CGROUPS = "/sys/fs/cgroup"

export interface Memory {
  readonly freeMiB: number
  /** The least of the limits and the machine's memory. */
  readonly limitMiB: number
}

/** A file's text, which is empty if it can't be read. */
type Read = (path: string) => string

const readText: Read = (path) =>
  Either.getOrElse(
    Either.try(() => readFileSync(path, "utf8")),
    () => "",
  )

/** NaN where the field is missing. */
const field = (text: string, name: string): number => Number(new RegExp(`^${name}:?\\s+(\\d+)`, "m").exec(text)?.[1])

/** A cgroup's folder and its parents'. A container may see only the top one, which is then its own. */
const foldersOf = (root: string, path: string): ReadonlyArray<string> => {
  const names = path.split("/").filter((name) => name !== "")
  return names.includes("..") ? [] : [root, ...names.map((_, depth) => [root, ...names.slice(0, depth + 1)].join("/"))]
}

/** A limit and what is left of it, in bytes. Either is NaN where there is none. */
const roomIn = (folder: string, isV1: boolean, read: Read): readonly [number, number] => {
  const stat = read(`${folder}/memory.stat`)
  const limit = isV1 ? field(stat, "hierarchical_memory_limit") : Number.parseInt(read(`${folder}/memory.max`), 10)
  const usage = Number.parseInt(read(`${folder}/memory.${isV1 ? "usage_in_bytes" : "current"}`), 10)
  // On v1, the total is the one that covers the children, as the usage does.
  return [limit, limit - usage + (field(stat, "total_inactive_file") || field(stat, "inactive_file") || 0)]
}

const cgroupsOf = (read: Read): ReadonlyArray<{ readonly isV1: boolean; readonly folders: ReadonlyArray<string> }> =>
  [...read("/proc/self/cgroup").matchAll(/^\d+:((?:[^:\n]*,)?memory(?:,[^:\n]*)?)?:(.*)$/gm)].map(
    ([, v1, path = ""]) => ({ isV1: v1 !== undefined, folders: foldersOf(v1 ? `${CGROUPS}/memory` : CGROUPS, path) }),
  )

/**
 * The processes that the kernel has killed for memory in the launcher's cgroup. A parent's count has the neighbours'
 * too.
 */
export const readMemoryKills = (read: Read = readText): number | undefined =>
  cgroupsOf(read)
    .flatMap(({ isV1, folders }) => {
      const [own = "", top = ""] = [folders.at(-1), folders[0]].map(
        (folder) => folder && `${folder}/memory.${isV1 ? "oom_control" : "events"}`,
      )
      return own ? field(read(own) || read(top), "oom_kill") : []
    })
    .find((kills) => !Number.isNaN(kills))

export const readMemory = (read: Read = readText): Memory => {
  const machine = read("/proc/meminfo")
  const rooms = cgroupsOf(read).flatMap(({ isV1, folders }) => folders.map((folder) => roomIn(folder, isV1, read)))
  rooms.push([1024 * field(machine, "MemTotal"), 1024 * field(machine, "MemAvailable")])
  const least = (column: 0 | 1): number =>
    Math.max(0, Math.min(...rooms.map((room) => room[column]).filter((bytes) => !Number.isNaN(bytes)))) / MIB
  return { limitMiB: least(0), freeMiB: least(1) }
}
