import { type Findings, quoted } from "./findings.js"
import { type Environment, environmentOf, type Host } from "./host.js"
import type { Assignment, Origin, RunnerEnvironment } from "./Runner.js"
import { isSet } from "./readSettings.js"
import type { Entry } from "./schema.js"
import { GRANT_TOKEN, numberExpected, RUNNER_PORT, tidied } from "./stockVariables.js"
import { type Settings, VARIABLES } from "./variables.js"

export const BASE = ["LANG", "PATH", "TZ", "TERM"]
const WITHHELD = [VARIABLES.authToken.name, `${VARIABLES.authToken.name}_FILE`]

type Pairs = ReadonlyArray<readonly [string, string | undefined]>

/** The two settings that every runner gets. */
const timeouts = ({ idleTimeoutMs, taskTimeoutText }: Settings): ReadonlyArray<readonly [string, string]> => [
  [VARIABLES.idleTimeoutMs.name, String(idleTimeoutMs / 1000)],
  [VARIABLES.taskTimeoutText.name, taskTimeoutText],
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
  const type = entry["runner-type"]
  const lay = (origin: Origin, pairs: Pairs): void => {
    for (const [name, written] of pairs) {
      if (written === undefined || WITHHELD.includes(name)) continue
      const value = tidied(name, written)
      const expected = numberExpected(name, value, type)
      if (expected === undefined) result.set(name, { value, origin })
      // An override that is left out must not let the launcher's own value through.
      else if (origin === "env-overrides" && result.get(name)?.origin !== "setting") result.delete(name)
      if (expected !== undefined && value !== "") {
        findings.warn(`${name}=${quoted(value)} is left out for runner type ${type}: expected ${expected}.`)
      }
    }
  }
  const allowed = entry["allowed-env"] ?? []
  const defaults = Object.entries(entry["default-env"] ?? {})
  const overrides = Object.entries(entry["env-overrides"] ?? {})
  const asItIs = (names: ReadonlyArray<string>): Pairs => names.map((name) => [name, own[name]])
  // A variable that Compose leaves empty must not replace the file's value.
  const unlessEmpty = (names: ReadonlyArray<string>): Pairs => asItIs(names).filter(([, value]) => value !== "")

  // Python's own default is 10 s, not the time that the deadline allows for. It takes whole seconds above 0.
  if (type === "python") {
    const { name, fallback } = VARIABLES.runnerStopTimeoutMs
    lay("setting", [[name, String(Math.ceil((settings.runnerStopTimeoutMs || fallback) / 1000))]])
  }
  lay("inherited", asItIs(BASE))
  lay("allowed-env", asItIs(allowed))
  lay("setting", timeouts(settings))
  lay("default-env", defaults)
  lay("replaces default-env", unlessEmpty(defaults.map(([name]) => name)))
  lay("env-overrides", overrides)
  lay("PASS_ENV", unlessEmpty(settings.passEnv))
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
  const of = `of runner type ${type}`
  review(`allowed-env ${of}`, allowed, [])
  review(`default-env ${of}`, Object.keys(entry["default-env"] ?? {}), reserved)
  review(`env-overrides ${of}`, Object.keys(entry["env-overrides"] ?? {}), reserved)
  review(VARIABLES.passEnv.name, settings.passEnv, reserved)
  return result
}

/** The launcher's environment as a runner would get it. A timeout comes as the launcher has read it, _FILE and all. */
export const ownEnvironment = (settings: Settings, host: Host): Environment =>
  environmentOf(
    Object.fromEntries([
      ...Object.entries(host.env).map(([name, value]) => [name, value && tidied(name, value)]),
      ...timeouts(settings).map(([name, value]) => [name, isSet(name, host) ? value : undefined]),
    ]),
  )
