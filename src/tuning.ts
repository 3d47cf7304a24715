// V8 sizes its heap for a busy server. The launcher mostly waits, and exists to be small. These settings are made from
// inside the process, so that the command stays plain and no runner inherits them.
//
// main.ts imports this module first, so that the flags hold while the rest loads. Changing a flag voids Node's compiled
// copy of its own modules, so those that the launcher needs are loaded before that.
import { getHeapStatistics, setFlagsFromString } from "node:v8"
import { runInNewContext } from "node:vm"

const FLAGS = [
  // The compilers' own code and their output weigh more than the speed is worth here.
  "--no-opt",
  "--no-maglev",
  "--no-sparkplug",
  // The young generation would otherwise double with every burst of work.
  "--semi-space-growth-factor=1",
  // The old generation would otherwise grow to four times its live size while a runner floods a stalled log.
  "--heap-growing-percent=20",
  // Without it, a collection on Node 20 leaves sparse pages as they are.
  "--optimize-for-size",
  "--expose-gc",
]
const QUIET_MS = 2000
const RECHECK_MS = 60_000
const WORTH_COLLECTING_BYTES = 1024 * 1024

// A bundler drops a bare import of these.
for (const name of ["child_process", "cluster", "crypto", "dns", "http", "perf_hooks"]) process.getBuiltinModule(name)
for (const flag of FLAGS) setFlagsFromString(flag)

type Collector = (options?: object) => void

const collectThoroughly = (gc: Collector): void => {
  if (Number.parseInt(process.versions.node, 10) >= 22) gc({ type: "major", execution: "sync", flavor: "last-resort" })
  else {
    // Here any argument means a minor collection. The second pass compacts the pages that the first left sparse.
    gc()
    gc()
  }
}

/** Collects garbage in quiet moments, which V8 leaves for a busier day. Call the result whenever something happens. */
export const collectWhenQuiet = (): (() => void) => {
  let gc: Collector | undefined
  let collectedSize = 0
  const collectIfGrown = (): void => {
    if (getHeapStatistics().total_physical_size < collectedSize + WORTH_COLLECTING_BYTES) return
    gc ??= runInNewContext("globalThis.gc")
    if (gc) collectThoroughly(gc)
    collectedSize = getHeapStatistics().total_physical_size
  }
  // Probes and scrapes make garbage too, without any event.
  setInterval(collectIfGrown, RECHECK_MS).unref()
  const quiet = setTimeout(collectIfGrown, QUIET_MS).unref()
  return () => quiet.refresh()
}
