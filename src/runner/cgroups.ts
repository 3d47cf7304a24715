// The launcher's cgroups, which it shares with its runners. A file that is absent, or of another shape, gives no figure.
import { readFileSync } from "node:fs"
import * as Either from "effect/Either"

const ROOT = "/sys/fs/cgroup"

/** A file's text, which is empty if it can't be read. */
export type Read = (path: string) => string

export const readText: Read = (path) =>
  Either.getOrElse(
    Either.try(() => readFileSync(path, "utf8")),
    () => "",
  )

/** NaN where the field is missing. */
export const field = (text: string, name: string): number =>
  Number(new RegExp(`^${name}:?\\s+(\\d+)`, "m").exec(text)?.[1])

export interface Cgroup {
  readonly isV1: boolean
  /** The folders, from the top cgroup's down to the launcher's own. A container may see only the top, which is then its own. */
  readonly folders: ReadonlyArray<string>
}

const foldersOf = (root: string, path: string): ReadonlyArray<string> => {
  const names = path.split("/").filter((name) => name !== "")
  return names.includes("..") ? [] : [root, ...names.map((_, depth) => [root, ...names.slice(0, depth + 1)].join("/"))]
}

export const cgroupsOf = (controller: "memory" | "pids", read: Read): ReadonlyArray<Cgroup> =>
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
