// What the fakes' truth says of failed starts.

/** A runner that has connected, and lives for this long, has not failed to start. */
const STABLE_MS = 10_000
/** The time that the launcher may take to see a runner's connection. */
const SEEN_MS = 1000
const CRASH_LOOP_RUNS = 3

/** Whether a run has failed to start, or has left nothing that tells it from one that has. */
export const mayCountAsFailure = ({ endedBy, showsTask }) =>
  endedBy !== undefined && endedBy !== "idle" && endedBy !== "broker" && !showsTask

/** When a run has shown beyond doubt that the runner works. */
function provenAt({ endedBy, endedAt, wasAdmitted, connectedUntil, runner }, now) {
  // Beside another runner, or after a long wait, only the kernel tells whether this one took the tasks.
  if (runner.kernel !== "shows") return Number.NEGATIVE_INFINITY
  if (endedBy === "idle") return endedAt
  const stableAt = Math.max(runner.startedAt + STABLE_MS, runner.upAt + SEEN_MS)
  return wasAdmitted && stableAt < (connectedUntil ?? endedAt ?? now) ? runner.startedAt : Number.NEGATIVE_INFINITY
}

/** Whether the first runners among these lives may be in a crash loop. That of added runners ends with the backlog. */
export function mayBeInCrashLoop(lives, now) {
  const first = lives.filter(({ isAdded }) => !isAdded)
  const since = Math.max(...first.map((life) => provenAt(life, now)))
  return first.filter((life) => mayCountAsFailure(life) && life.endedAt >= since).length >= CRASH_LOOP_RUNS
}
