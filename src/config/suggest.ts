// Guesses at what a name was meant to be. Advice is right or there is none, so a name that is near nothing gets none.
import leven from "leven"
import { quoted } from "./findings.js"

/** Keys that people invent, and the ones they mean. */
const MEANT = new Map([
  ...["runners", "tasks"].map((key) => [key, "task-runners"] as const),
  ...["type", "name", "runner", "language"].map((key) => [key, "runner-type"] as const),
  ...["cmd", "exec", "executable", "program"].map((key) => [key, "command"] as const),
  ...["dir", "cwd", "directory", "workingdir", "workingdirectory"].map((key) => [key, "workdir"] as const),
  ...["arguments", "argv"].map((key) => [key, "args"] as const),
  ...["port", "healthport", "healthcheckport"].map((key) => [key, "health-check-server-port"] as const),
  ...["env", "environment", "overrides"].map((key) => [key, "env-overrides"] as const),
  ["allowenv", "allowed-env"],
])

/** Many variables start with one of these, so they say nothing about how near two names are. */
const FAMILY = /^(N8N_RUNNERS_(LAUNCHER_)?|NODE_FUNCTION_|N8N_|NODE_)/

const letters = (name: string): string =>
  name
    .slice(0, 100)
    .toLowerCase()
    .replace(/[^a-z\d]/g, "")

/** The slips of a finger between two names, or infinity if they are too many for a name of that length. */
export const slips = (written: string, known: string): number => {
  const { length } = letters(known.replace(FAMILY, ""))
  const allowed = length >= 8 ? 2 : length >= 4 ? 1 : 0
  const a = letters(written)
  const b = letters(known)
  const distance = Math.abs(a.length - b.length) > allowed ? Number.POSITIVE_INFINITY : leven(a, b)
  return distance <= allowed ? distance : Number.POSITIVE_INFINITY
}

/** The one candidate that is nearer than all others. */
export const nearestBy = (known: ReadonlyArray<string>, distanceTo: (name: string) => number): string | undefined => {
  const distances = known.map(distanceTo)
  const least = Math.min(...distances)
  const isClear = Number.isFinite(least) && distances.indexOf(least) === distances.lastIndexOf(least)
  return isClear ? known[distances.indexOf(least)] : undefined
}

export const nearestKey = (unknown: string, known: ReadonlyArray<string>): string | undefined => {
  const meant = MEANT.get(letters(unknown))
  return meant !== undefined && known.includes(meant) ? meant : nearestBy(known, (key) => slips(unknown, key))
}

export const didYouMean = (name: string | undefined): string => (name === undefined ? "" : ` Did you mean ${name}?`)

const TYPE_NICKNAMES = new Map([
  ...["js", "node", "nodejs"].map((name) => [name, "javascript"] as const),
  ...["py", "pythonnative"].map((name) => [name, "python"] as const),
])

/** The remedy for a runner type with no entry. One among the `written` ones may have been meant for it. */
export const entryRemedy = (type: string, written: ReadonlyArray<string>): string => {
  const near = written.find(
    (other) => Number.isFinite(slips(other, type)) || TYPE_NICKNAMES.get(letters(other)) === type,
  )
  return near === undefined
    ? "Add an entry for it."
    : `Its entry ${quoted(near)} is a near match: if that was meant, correct its "runner-type" to ${quoted(type)}.`
}
