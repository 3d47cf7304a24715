import type { Findings } from "../findings.js"
import { didYouMean, nearestVariable } from "../suggest.js"
import { GRANT_TOKEN, RUNNER_VARIABLES } from "./stock.js"
import { VARIABLES } from "./variables.js"

const OWN_PREFIX = "N8N_RUNNERS_LAUNCHER_"
const OLD_SPACE = "N8N_RUNNERS_MAX_OLD_SPACE_SIZE"
const KNOWN = [...new Set([...Object.values(VARIABLES), ...RUNNER_VARIABLES].map(({ name }) => name)), GRANT_TOKEN]
/** Other programs' variables are none of the launcher's business, however near they come. */
const OURS = /^(N8N|NODE_FUNC|NODE_OPT|NODE_EXTRA|GENERIC_|SENTRY_DS)/i
/** n8n's own, which a shared env file brings along. The tests against n8n keep this in step. */
const N8N_ONLY =
  /^N8N_RUNNERS_(ENABLED|MODE|PATH|BROKER_(PORT|LISTEN_ADDRESS)|TASK_(REQUEST|ACCEPT)_TIMEOUT|HEARTBEAT_INTERVAL|GRANT_TOKEN_TTL)$/

/** Warns of names that nothing here reads, where they are plainly meant for something. `place` is "" for the environment. */
export const warnOfNames = (names: ReadonlyArray<string>, place: string, findings: Findings): void => {
  for (const name of names) {
    const stem = name.replace(/_FILE$/, "")
    if (findings.isFull || !OURS.test(stem) || !/^[\w-]+$/.test(stem) || KNOWN.includes(stem) || N8N_ONLY.test(stem))
      continue
    if (stem === OLD_SPACE) {
      findings.warn(
        `${name}${place} has no effect: only n8n's internal mode reads it. Give the runner NODE_OPTIONS=--max-old-space-size=N in its place.`,
      )
      continue
    }
    const meant = nearestVariable(stem, KNOWN)
    const guess = didYouMean(meant && meant + name.slice(stem.length))
    if (meant !== undefined || stem.startsWith(OWN_PREFIX)) {
      findings.warn(`${name}${place} is read by neither the launcher nor a stock runner.${guess}`)
    }
  }
}
