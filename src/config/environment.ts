import type { Entry } from "./file.js"
import type { Findings } from "./findings.js"
import type { Environment } from "./host.js"
import { type Settings, VARIABLES } from "./variables.js"

export const GRANT_TOKEN = "N8N_RUNNERS_GRANT_TOKEN"
const BASE = ["LANG", "PATH", "TZ", "TERM"]
const WITHHELD = [VARIABLES.authToken.name, `${VARIABLES.authToken.name}_FILE`]

export type Origin = "inherited" | "allowed-env" | "launcher" | "env-overrides"

export interface Assignment {
  readonly value: string
  readonly origin: Origin
}

/** A runner's whole environment. The grant is empty here: each launch fills in its own. */
export type RunnerEnvironment = ReadonlyMap<string, Assignment>

/** Lays the sources over each other, later ones winning. */
export const runnerEnvironment = (
  entry: Entry,
  port: number,
  settings: Settings,
  own: Environment,
  findings: Findings,
): RunnerEnvironment => {
  const result = new Map<string, Assignment>()
  const reserved = new Map([
    [VARIABLES.brokerUri.name, settings.brokerUri],
    [GRANT_TOKEN, ""],
    ["N8N_RUNNERS_HEALTH_CHECK_SERVER_ENABLED", "true"],
    ["N8N_RUNNERS_HEALTH_CHECK_SERVER_PORT", String(port)],
  ])
  const lay = (origin: Origin, pairs: Iterable<readonly [string, string | undefined]>): void => {
    for (const [name, value] of pairs) {
      const place = `${origin} of runner type ${entry["runner-type"]}`
      if (WITHHELD.includes(name)) {
        findings.warn(
          `${name} is never given to a runner, which executes other people's code. Remove it from ${place}.`,
        )
      } else if (reserved.has(name) && origin !== "launcher" && origin !== "allowed-env") {
        findings.warn(`${name} is set by the launcher and can't be overridden. Remove it from ${place}.`)
      } else if (value !== undefined) result.set(name, { value, origin })
    }
  }
  const fromLauncher = (names: ReadonlyArray<string>): Array<[string, string | undefined]> =>
    names.map((name) => [name, own[name]])

  lay("inherited", fromLauncher(BASE))
  lay("allowed-env", fromLauncher(entry["allowed-env"] ?? []))
  lay("launcher", [
    [VARIABLES.idleTimeout.name, String(settings.idleTimeout)],
    [VARIABLES.taskTimeout.name, settings.taskTimeout],
  ])
  lay("env-overrides", Object.entries(entry["env-overrides"] ?? {}))
  lay("launcher", reserved)
  return result
}
