import type { Limit } from "../../domain/type/TypeState.js"
import type { Entry } from "../file/schema.js"
import type { Settings } from "../variables/variables.js"
import type { RunnerEnvironment } from "./assignment.js"

/** Whoever gives a runner one of these has stated a cap, which a second runner would break. */
const CAPS = ["N8N_RUNNERS_MAX_CONCURRENCY", "N8N_RUNNERS_ID"] as const

export const limitOf = (entry: Entry, env: RunnerEnvironment, { maxRunners }: Settings): Limit => {
  if (maxRunners !== undefined) return { max: maxRunners, setBy: "variable" }
  const inFile = Number(entry["max-runners"])
  if (inFile > 0) return { max: inFile, setBy: "file" }
  const cap = CAPS.find((name) => env.get(name)?.value || env.get(`${name}_FILE`)?.value)
  if (cap !== undefined) return { max: 1, setBy: cap }
  // Only JavaScript tasks share one thread.
  return { max: entry["runner-type"] === "javascript" ? 2 : 1, setBy: "default" }
}
