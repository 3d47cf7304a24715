import leven from "leven"

/** Keys that people invent, and the ones they mean. */
const MEANT = new Map([
  ...["runners", "tasks"].map((key) => [key, "task-runners"] as const),
  ...["type", "name", "runner", "language"].map((key) => [key, "runner-type"] as const),
  ...["cmd", "exec", "executable", "program"].map((key) => [key, "command"] as const),
  ...["dir", "cwd", "directory", "workingdirectory"].map((key) => [key, "workdir"] as const),
  ...["arguments", "argv"].map((key) => [key, "args"] as const),
  ...["port", "healthport", "healthcheckport"].map((key) => [key, "health-check-server-port"] as const),
  ...["env", "environment", "overrides"].map((key) => [key, "env-overrides"] as const),
])

const letters = (name: string): string =>
  name
    .slice(0, 100)
    .toLowerCase()
    .replace(/[^a-z\d]/g, "")

/** The known name that an unknown one was most likely meant to be. */
export const nearest = (unknown: string, known: ReadonlyArray<string>): string => {
  const written = letters(unknown)
  const meant = MEANT.get(written)
  if (meant !== undefined && known.includes(meant)) return meant
  const distances = known.map((name) => leven(written, letters(name)))
  return known[distances.indexOf(Math.min(...distances))] ?? unknown
}
