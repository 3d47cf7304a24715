import { setFlagsFromString } from "node:v8"
import { runInNewContext } from "node:vm"

/** V8 sizes its heap for a busy server, and an idle process never gets round to giving memory back. */
const FLAGS = [
  // Keeps the young generation at its first size, where it would otherwise grow with every burst of work.
  "--semi-space-growth-factor=1",
  // Compiled code piles up with every launch, for a program that spends its time waiting.
  "--no-opt",
  "--no-maglev",
  "--no-sparkplug",
  "--expose-gc",
]
const QUIET_MS = 2000

for (const flag of FLAGS) setFlagsFromString(flag)

let timer: NodeJS.Timeout | undefined

/** Collects garbage once this has not been called for a moment. */
export const collectWhenQuiet = (): void => {
  timer ??= setTimeout(runInNewContext("gc"), QUIET_MS).unref()
  timer.refresh()
}
