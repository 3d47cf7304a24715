import { expect, test } from "vitest"
import { readMemory, readMemoryKills, readProcessLimitHits } from "../../src/outside/cgroups.js"

const MIB = 2 ** 20
const NO_V1_LIMIT = "9223372036854771712"
const v2 = (folder, max, current, inactive = 0) => ({
  [`${folder}/memory.max`]: max === "max" ? "max\n" : `${max * MIB}\n`,
  [`${folder}/memory.current`]: `${current * MIB}\n`,
  [`${folder}/memory.stat`]: `anon 1\nactive_file 7\ninactive_file ${inactive * MIB}\n`,
})
const v1 = (folder, limit, usage, inactive = 0) => ({
  [`/memory${folder}/memory.usage_in_bytes`]: `${usage * MIB}\n`,
  [`/memory${folder}/memory.soft_limit_in_bytes`]: `${256 * MIB}\n`,
  [`/memory${folder}/memory.stat`]: `inactive_file 0\nhierarchical_memory_limit ${limit ? limit * MIB : NO_V1_LIMIT}\ntotal_inactive_file ${inactive * MIB}\n`,
})

/** A cgroup of 768 MiB that uses 560, with these fields of memory.stat in MiB. */
const cached = (fields) => ({
  ...v2("", 768, 560),
  "/memory.stat": Object.entries(fields)
    .map(([name, size]) => `${name} ${size * MIB}\n`)
    .join(""),
})
const READ_TWICE = { file: 440, file_mapped: 40, shmem: 0, active_file: 430, inactive_file: 10 }

test.each([
  [
    "a v1 limit with no memory.stat",
    "4:memory:/",
    { "/memory/memory.limit_in_bytes": `${512 * MIB}\n`, "/memory/memory.usage_in_bytes": `${300 * MIB}\n` },
    212,
    512,
  ],
  ["a file that was read twice", "0::/", cached(READ_TWICE), 608, 768],
  ["a file that is mapped", "0::/", cached({ ...READ_TWICE, file_mapped: 435 }), 218, 768],
  ["a file in tmpfs", "0::/", cached({ ...READ_TWICE, shmem: 400, active_file: 30 }), 218, 768],
  [
    "no figure for mapped files",
    "0::/",
    cached({ file: 440, shmem: 0, active_file: 430, inactive_file: 10 }),
    218,
    768,
  ],
  [
    "v1 with a file that was read twice",
    "4:memory:/",
    {
      ...v1("", 768, 560),
      "/memory/memory.stat": cached({
        hierarchical_memory_limit: 768,
        total_cache: 440,
        total_mapped_file: 40,
        total_shmem: 0,
        total_active_file: 430,
        total_inactive_file: 10,
      })["/memory.stat"],
    },
    608,
    768,
  ],
  ["no cgroup", "", {}, 8000, 16_000],
  ["no limit", "0::/", v2("", "max", 100), 8000, 16_000],
  ["file cache", "0::/", v2("", 1024, 900, 650), 774, 1024],
  [
    "a reservation",
    "0::/",
    { ...v2("", 4096, 300), "/memory.low": `${256 * MIB}`, "/memory.high": `${256 * MIB}` },
    3796,
    4096,
  ],
  ["a parent's limit", "0::/pod/own", { ...v2("/pod", 500, 420), ...v2("/pod/own", "max", 200) }, 80, 500],
  ["a limit above what the machine has free", "0::/", v2("", 12_000, 100), 8000, 12_000],
  ["usage above the limit", "0::/", v2("", 100, 101), 0, 100],
  ["a cgroup outside what can be seen", "0::/../other", v2("", 100, 50), 8000, 16_000],
  ["v1 with a reservation", "4:memory:/a\n0::/", v1("/a", 4096, 300, 100), 3896, 4096],
  ["v1 with no limit", "4:memory:/a", v1("/a", 0, 300), 8000, 16_000],
  [
    "v1 whose parent's other children use the limit",
    "4:cpu,memory:/a/b",
    { ...v1("/a", 500, 450), ...v1("/a/b", 500, 50) },
    50,
    500,
  ],
  ["v1 in a container that sees only its own folder", "4:memory:/docker/1f", v1("", 512, 100), 412, 512],
])("free memory with %s", (_, self, cgroup, freeMiB, limitMiB) => {
  const proc = {
    "/proc/self/cgroup": `${self}\n`,
    "/proc/meminfo": "MemTotal: 16384000 kB\nMemAvailable:  8192000 kB\n",
  }
  const read = (path) => proc[path] ?? cgroup[path.replace("/sys/fs/cgroup", "")] ?? ""
  expect(readMemory(read)).toEqual({ freeMiB, limitMiB })
})

test("where nothing can be read, memory holds no runner back", () => {
  expect(readMemory(() => "").freeMiB).toBe(Number.POSITIVE_INFINITY)
})

const events = (kills) => `low 0\noom 9\noom_kill ${kills}\noom_group_kill 7\n`
const control = (kills) => `oom_kill_disable 0\nunder_oom 0\noom_kill ${kills}\n`

test.each([
  ["v2", "0::/", { "/memory.events": events(3) }, 3],
  ["v2, beside neighbours", "0::/pod/own", { "/pod/memory.events": events(5), "/pod/own/memory.events": events(1) }, 1],
  ["v2 with only a parent's count", "0::/pod/own", { "/pod/memory.events": events(5) }, undefined],
  ["v1", "0::/\n4:memory:/a", { "/memory/a/memory.oom_control": control(2) }, 2],
  ["v1 in a container", "4:memory:/docker/1f", { "/memory/memory.oom_control": control(4) }, 4],
  ["an old kernel", "4:memory:/", { "/memory/memory.oom_control": "oom_kill_disable 0\n" }, undefined],
  ["a cgroup outside what can be seen", "0::/../other", { "/memory.events": events(3) }, undefined],
  ["another shape", "0::/", { "/memory.events": "oom_kill many" }, undefined],
  ["no cgroup", "", {}, undefined],
])("kills for memory with %s", (_, self, cgroup, kills) => {
  const read = (path) =>
    path === "/proc/self/cgroup" ? `${self}\n` : (cgroup[path.replace("/sys/fs/cgroup", "")] ?? "")
  expect(readMemoryKills(read)).toBe(kills)
})

test.each([
  ["v2", "0::/pod/own", { "/pod/pids.events": "max 9\n", "/pod/own/pids.events": "max 2\n" }, 2],
  ["v1 in a container", "5:pids:/docker/1f\n4:memory:/docker/1f", { "/pids/pids.events": "max 3\n" }, 3],
  ["another shape", "0::/", { "/pids.events": "max\n" }, undefined],
  ["no such file", "0::/", {}, undefined],
])("refused processes with %s", (_, self, cgroup, hits) => {
  const read = (path) =>
    path === "/proc/self/cgroup" ? `${self}\n` : (cgroup[path.replace("/sys/fs/cgroup", "")] ?? "")
  expect(readProcessLimitHits(read)).toBe(hits)
})
