// Warnings about a configuration that is valid, and may not do what its author meant. None of them changes a runner.

import { ownEnvironment } from "../config/environment.js"
import type { Findings } from "../config/findings.js"
import type { Advice } from "../config/resolveRunners.js"
import { GRANT_TOKEN, RUNNER_VARIABLES } from "../config/stockVariables.js"
import { didYouMean, nearestBy, slips } from "../config/suggest.js"
import { VARIABLES } from "../config/variables.js"
import { warnOfDropped } from "./dropped.js"
import { type Occasion, warnOfPitfalls } from "./pitfalls.js"

const OWN_PREFIX = "N8N_RUNNERS_LAUNCHER_"
const KNOWN = [...new Set([...Object.values(VARIABLES), ...RUNNER_VARIABLES].map(({ name }) => name)), GRANT_TOKEN]
/** Other programs' variables are none of the launcher's business, however near they come. */
const OURS = /^(N8N|NODE_FUNC|NODE_OPT|NODE_EXTRA|GENERIC_|SENTRY_DS)/i
/** n8n's own, which a shared env file brings along. The tests against n8n keep this in step. */
const N8N_ONLY = /^N8N_RUNNERS_(ENABLED|MODE|PATH|BROKER_(PORT|LISTEN_ADDRESS)|TASK_ACCEPT_TIMEOUT|GRANT_TOKEN_TTL)$/

/** In these families of names, a word too few or too many is a near miss too. */
const WORDY = /^(N8N_RUNNERS?_|NODE_FUNCTIONS?_)/i

const withOneWordLess = (name: string): ReadonlyArray<string> => {
  const words = name.split("_", 12)
  return words.slice(2).map((_, index) => words.toSpliced(index + 2, 1).join("_"))
}

const nearestVariable = (unknown: string, known: ReadonlyArray<string>): string | undefined => {
  const misspelt = nearestBy(known, (name) => slips(unknown, name))
  if (misspelt !== undefined || !WORDY.test(unknown)) return misspelt
  const shortened = withOneWordLess(unknown)
  return nearestBy(
    known.filter((name) => WORDY.test(name) && name.split("_").length > 3),
    (name) =>
      Math.min(
        ...withOneWordLess(name).map((less) => slips(unknown, less)),
        // A launcher's prefix on another variable is the likeliest word too many.
        shortened.includes(name) ? -1 : Number.POSITIVE_INFINITY,
      ),
  )
}

/** Why a real variable has no effect on a sidecar that serves those types, and what does. */
const whyIdle = (name: string, types: ReadonlyArray<string>): string | undefined => {
  switch (name) {
    case "N8N_RUNNERS_MAX_OLD_SPACE_SIZE":
      return types.length > 0 && types.every((type) => type === "python")
        ? "the Python runner has no such limit. Remove it, and limit the container's memory in its place"
        : "only n8n's internal mode reads it. Give the runner NODE_OPTIONS=--max-old-space-size=N in its place"
    case "N8N_RUNNERS_ALLOW_PROTOTYPE_MUTATION":
      return "n8n no longer reads it. Name the package that needs it in NODE_FUNCTION_ALLOW_EXTERNAL"
    case "N8N_RUNNERS_HEARTBEAT_INTERVAL":
    case "N8N_RUNNERS_TASK_REQUEST_TIMEOUT":
      return "it counts only on n8n. Set it there, and remove it from the sidecar"
    default:
      return undefined
  }
}

/**
 * Warns of names that nothing here reads, where they are plainly meant for something. `place` is "" for the
 * environment, and `types` are the runner types that it serves.
 */
export const warnOfNames = (
  names: ReadonlyArray<string>,
  place: string,
  types: ReadonlyArray<string>,
  findings: Findings,
): void => {
  for (const name of names) {
    const stem = name.replace(/_FILE$/, "")
    if (findings.isFull || !OURS.test(stem) || !/^[\w-]+$/.test(stem) || KNOWN.includes(stem) || N8N_ONLY.test(stem))
      continue
    const why = whyIdle(stem, types)
    if (why !== undefined) {
      findings.warn(`${name}${place} has no effect: ${why}.`)
      continue
    }
    const meant = nearestVariable(stem, KNOWN)
    const guess = didYouMean(meant && meant + name.slice(stem.length))
    if (meant !== undefined || stem.startsWith(OWN_PREFIX)) {
      findings.warn(`${name}${place} is read by neither the launcher nor a stock runner.${guess}`)
    }
  }
}

export const adviceFor =
  (occasion: Occasion): Advice =>
  ({ settings, runners, entries, findings }, host) => {
    for (const entry of entries) {
      const type = entry["runner-type"]
      const assigned = Object.keys({ ...entry["default-env"], ...entry["env-overrides"] })
      warnOfNames(
        [...(entry["allowed-env"] ?? []), ...assigned],
        ` in the entry of runner type ${type}`,
        [type],
        findings,
      )
    }
    const types = runners.map(({ type }) => type)
    const own = ownEnvironment(settings, host)
    warnOfNames(Object.keys(host.env), "", types, findings)
    warnOfNames(settings.passEnv, ` in ${VARIABLES.passEnv.name}`, types, findings)
    warnOfPitfalls(runners, occasion, own, host, findings)
    warnOfDropped(runners, own, settings, host, findings)
  }
