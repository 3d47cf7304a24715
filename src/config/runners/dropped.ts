import type { Findings } from "../findings.js"
import type { Environment, Host } from "../host.js"
import { hasEffect, PYTHON_PATH, RUNNER_VARIABLES, type RunnerVariable } from "../variables/stockVariables.js"
import { type Settings, VARIABLES } from "../variables/variables.js"
import type { Origin } from "./assignment.js"
import { BUILT_IN_TYPES } from "./builtins.js"
import { hidesEnvironment, SHOW_ENVIRONMENT } from "./proxy.js"
import { describeLostPath } from "./pythonPath.js"
import type { Runner } from "./runner.js"
import { numberExpected } from "./values.js"

const PASS_ENV = VARIABLES.passEnv.name
/** The launcher's own value has arrived, or is replaced on purpose. */
const AS_MEANT: ReadonlyArray<Origin | undefined> = ["allowed-env", "replaces default-env", "PASS_ENV", "KEEP_WARM"]
/** The one variable for which empty is not the same as unset: it allows every built-in. */
const DENY_LIST = "N8N_RUNNERS_BUILTINS_DENY"

/** A type of the operator's own could be either runner. */
const readersOf = (runners: ReadonlyArray<Runner>, readBy: RunnerVariable["readBy"]): ReadonlyArray<Runner> =>
  runners.filter(({ type }) => readBy === undefined || readBy === type || !BUILT_IN_TYPES.includes(type))

const typesOf = (runners: ReadonlyArray<Runner>): string => runners.map(({ type }) => type).join(", ")

const warnIfDropped = (
  variable: RunnerVariable,
  readers: ReadonlyArray<Runner>,
  own: Environment,
  findings: Findings,
): void => {
  const { name, isReadInTasks } = variable
  const value = own[name] ?? ""
  if (!hasEffect(variable, value)) return
  // Passing on a number that is not valid would not help.
  const deprived = readers.filter(
    ({ env, type }) =>
      env.get(name)?.value !== value && !AS_MEANT.includes(env.get(name)?.origin) && !numberExpected(name, value, type),
  )
  if (deprived.length === 0) return
  const origins = deprived.map(({ env }) => env.get(name)?.origin)
  const reason = origins.includes("env-overrides")
    ? `"env-overrides" in the config file replaces it. Add it to ${PASS_ENV}, or move it to "default-env"`
    : origins.includes("launcher")
      ? "the launcher sets its own value. Unset it"
      : `it is filtered out. Add it to ${PASS_ENV}, or to "allowed-env" in the config file`
  const needsMore = isReadInTasks && deprived.some(({ type, env }) => type === "python" && hidesEnvironment(env))
  findings.warn(
    `${name} is set, but does not reach runner type ${typesOf(deprived)}: ${reason}.${needsMore ? ` ${SHOW_ENVIRONMENT}` : ""}`,
  )
}

/** A runner reads NAME_FILE only where it has no NAME, so passing the file on is not always enough. */
const warnIfFileIsLost = (
  variable: RunnerVariable,
  readers: ReadonlyArray<Runner>,
  own: Environment,
  findings: Findings,
): void => {
  const { name } = variable
  const shadowed = readers.filter(({ env }) => env.has(name) && env.get(name)?.origin !== "setting")
  warnIfDropped(
    { ...variable, name: `${name}_FILE` },
    readers.filter(({ env }) => !env.has(name)),
    own,
    findings,
  )
  if (!own[`${name}_FILE`] || shadowed.length === 0) return
  findings.warn(
    `${name}_FILE is set, but runner type ${typesOf(shadowed)} gets ${name}, which wins there. Set ${name} in its place, and add that to ${PASS_ENV}.`,
  )
}

/** One warning for each variable that is set on the launcher, and that a runner would read but will not get. */
export const warnOfDropped = (
  runners: ReadonlyArray<Runner>,
  own: Environment,
  settings: Settings,
  host: Host,
  findings: Findings,
): void => {
  for (const variable of RUNNER_VARIABLES.filter(({ name }) => name !== PYTHON_PATH)) {
    const { name, readBy, hasFile } = variable
    const readers = readersOf(runners, readBy)
    warnIfDropped(variable, readers, own, findings)
    // The launcher reads the files of the two that it hands on.
    const isHandedOn = name === VARIABLES.idleTimeoutMs.name || name === VARIABLES.taskTimeoutText.name
    if (hasFile && !isHandedOn) warnIfFileIsLost(variable, readers, own, findings)
  }
  for (const runner of readersOf(runners, "python")) {
    const warning = describeLostPath(runner, own, host)
    if (warning) findings.warn(warning)
  }
  const denied = readersOf(runners, "python").filter(({ env }) => env.get(DENY_LIST)?.value !== "")
  if (own[DENY_LIST] === "" && settings.passEnv.includes(DENY_LIST) && denied.length > 0) {
    findings.warn(
      `${DENY_LIST} is empty, and ${PASS_ENV} passes no empty value, so runner type ${typesOf(denied)} keeps its deny-list. To allow every built-in, put "${DENY_LIST}": "" in "env-overrides" in the config file.`,
    )
  }
}
