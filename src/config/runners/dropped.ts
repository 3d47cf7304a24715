import type { Findings } from "../findings.js"
import type { Environment } from "../host.js"
import { VARIABLES } from "../variables/variables.js"
import { BUILT_IN_TYPES } from "./builtins.js"
import type { Runner } from "./runner.js"
import { RUNNER_VARIABLES } from "./stockVariables.js"

const PASS_ENV = VARIABLES.passEnv.name

const warnIfDropped = (name: string, readers: ReadonlyArray<Runner>, own: Environment, findings: Findings): void => {
  if (!own[name]) return
  const deprived = readers.filter(
    ({ env }) => env.get(name)?.value !== own[name] && env.get(name)?.origin !== "KEEP_WARM",
  )
  if (deprived.length === 0) return
  const origins = deprived.map(({ env }) => env.get(name)?.origin)
  const reason = origins.includes("env-overrides")
    ? `"env-overrides" in the config file replaces it. Add it to ${PASS_ENV}, or move it to "default-env"`
    : origins.includes("launcher")
      ? "the launcher sets its own value. Unset it"
      : `it is filtered out. Add it to ${PASS_ENV}, or to "allowed-env" in the config file`
  findings.warn(
    `${name} is set, but does not reach runner type ${deprived.map(({ type }) => type).join(", ")}: ${reason}.`,
  )
}

/** One warning for each variable that is set on the launcher, and that a runner would read but will not get. */
export const warnOfDropped = (runners: ReadonlyArray<Runner>, own: Environment, findings: Findings): void => {
  for (const { name, readBy } of RUNNER_VARIABLES) {
    // A type of the operator's own could be either runner.
    const readers = runners.filter(
      ({ type }) => readBy === undefined || readBy === type || !BUILT_IN_TYPES.includes(type),
    )
    warnIfDropped(name, readers, own, findings)
    // n8n reads its own settings from NAME_FILE too. The launcher does that for the two that it hands on.
    const isHandedOn = name === VARIABLES.idleTimeout.name || name === VARIABLES.taskTimeout.name
    if (!isHandedOn) warnIfDropped(`${name}_FILE`, readers, own, findings)
  }
}
