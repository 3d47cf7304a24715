import type { Entry } from "../file/schema.js"
import type { Findings } from "../findings.js"
import type { Environment } from "../host.js"
import { type Settings, VARIABLES } from "../variables/variables.js"

export const GRANT_TOKEN = "N8N_RUNNERS_GRANT_TOKEN"
export const RUNNER_PORT = "N8N_RUNNERS_HEALTH_CHECK_SERVER_PORT"
export const BASE = ["LANG", "PATH", "TZ", "TERM"]
const WITHHELD = [VARIABLES.authToken.name, `${VARIABLES.authToken.name}_FILE`]

export type Origin =
  | "inherited"
  | "allowed-env"
  | "setting"
  | "default-env"
  | "replaces default-env"
  | "env-overrides"
  | "PASS_ENV"
  | "KEEP_WARM"
  | "launcher"

export interface Assignment {
  readonly value: string
  readonly origin: Origin
}

/** A runner's whole environment. The grant is empty here: each launch fills in its own. */
export type RunnerEnvironment = ReadonlyMap<string, Assignment>

type Pairs = ReadonlyArray<readonly [string, string | undefined]>

/** The two settings that every runner gets. */
export const timeouts = ({ idleTimeout, taskTimeout }: Settings): ReadonlyArray<readonly [string, string]> => [
  [VARIABLES.idleTimeout.name, String(idleTimeout)],
  [VARIABLES.taskTimeout.name, taskTimeout],
]

/** Lays the sources over each other, later ones winning. `own` is the launcher's environment. */
export const runnerEnvironment = (
  entry: Entry,
  port: number,
  settings: Settings,
  own: Environment,
  findings: Findings,
): RunnerEnvironment => {
  const result = new Map<string, Assignment>()
  const reserved: Pairs = [
    [VARIABLES.brokerUri.name, settings.brokerUri],
    [GRANT_TOKEN, ""],
    ["N8N_RUNNERS_HEALTH_CHECK_SERVER_ENABLED", "true"],
    [RUNNER_PORT, String(port)],
  ]
  const lay = (origin: Origin, pairs: Pairs): void => {
    for (const [name, value] of pairs)
      if (value !== undefined && !WITHHELD.includes(name)) result.set(name, { value, origin })
  }
  const allowed = entry["allowed-env"] ?? []
  const defaults = Object.entries(entry["default-env"] ?? {})
  const overrides = Object.entries(entry["env-overrides"] ?? {})
  const asItIs = (names: ReadonlyArray<string>): Pairs => names.map((name) => [name, own[name]])
  // A variable that Compose leaves empty must not replace the file's value.
  const unlessEmpty = (names: ReadonlyArray<string>): Pairs => asItIs(names).filter(([, value]) => value !== "")

  // Python's own default is 10 s, not the time that the deadline allows for. It takes whole seconds above 0.
  if (entry["runner-type"] === "python") {
    const { name, fallback } = VARIABLES.runnerStopTimeout
    lay("setting", [[name, String(Math.ceil(settings.runnerStopTimeout) || fallback)]])
  }
  lay("inherited", asItIs(BASE))
  lay("allowed-env", asItIs(allowed))
  lay("setting", timeouts(settings))
  lay("default-env", defaults)
  lay("replaces default-env", unlessEmpty(defaults.map(([name]) => name)))
  lay("env-overrides", overrides)
  lay("PASS_ENV", unlessEmpty(settings.passEnv))
  if (settings.keepWarm.includes(entry["runner-type"])) lay("KEEP_WARM", [[VARIABLES.idleTimeout.name, "0"]])
  lay("launcher", reserved)

  const review = (place: string, names: ReadonlyArray<string>, fixed: Pairs): void => {
    for (const name of names) {
      if (WITHHELD.includes(name)) {
        findings.warn(
          `${name} is never given to a runner, which executes other people's code. Remove it from ${place}.`,
        )
      } else if (fixed.some(([fixedName]) => fixedName === name)) {
        findings.warn(`${name} is set by the launcher and can't be overridden. Remove it from ${place}.`)
      }
    }
  }
  const of = `of runner type ${entry["runner-type"]}`
  review(`allowed-env ${of}`, allowed, [])
  review(`default-env ${of}`, Object.keys(entry["default-env"] ?? {}), reserved)
  review(`env-overrides ${of}`, Object.keys(entry["env-overrides"] ?? {}), reserved)
  review(VARIABLES.passEnv.name, settings.passEnv, reserved)
  return result
}
