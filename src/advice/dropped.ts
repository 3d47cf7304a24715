// Variables that are set on the launcher, and do not have their effect on a runner.

import { dirname, isAbsolute, join, resolve } from "node:path"
import * as Either from "effect/Either"
import { BUILT_IN_TYPES } from "../config/builtins.js"
import { interpreterFlags, interpreterOf } from "../config/command.js"
import type { Findings } from "../config/findings.js"
import type { Environment, Host } from "../config/host.js"
import type { Origin, Runner, RunnerEnvironment } from "../config/Runner.js"
import {
  hasEffect,
  numberExpected,
  PYTHON_PATH,
  RUNNER_VARIABLES,
  type RunnerVariable,
} from "../config/stockVariables.js"
import { type Settings, VARIABLES } from "../config/variables.js"

const BLOCK_ENV = "N8N_BLOCK_RUNNER_ENV_ACCESS"

/** Whether the Python runner would give its tasks an empty environment, which is its default. */
export const hidesEnvironment = (env: RunnerEnvironment): boolean => /^true$/i.test(env.get(BLOCK_ENV)?.value ?? "true")

export const SHOW_ENVIRONMENT = `Python task code sees it only if the runner also gets ${BLOCK_ENV}=false, which shows every task the runner's whole environment.`

const PASS_ENV = VARIABLES.passEnv.name
/** The launcher's own value has arrived, or is replaced on purpose. */
const AS_MEANT: ReadonlyArray<Origin | undefined> = ["allowed-env", "replaces default-env", "PASS_ENV", "KEEP_WARM"]
/** The one variable for which empty is not the same as unset: it allows every built-in. */
const DENY_LIST = "N8N_RUNNERS_BUILTINS_DENY"

/** A type of the operator's own could be either runner. */
const readersOf = (runners: ReadonlyArray<Runner>, readBy: RunnerVariable["readBy"]): ReadonlyArray<Runner> =>
  runners.filter(({ type }) => readBy === undefined || readBy === type || !BUILT_IN_TYPES.includes(type))

const typeNamesOf = (runners: ReadonlyArray<Runner>): string => runners.map(({ type }) => type).join(", ")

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
    ? `"env-overrides" in the config file replaces it. Add it to ${PASS_ENV}`
    : origins.includes("launcher")
      ? "the launcher sets its own value. Unset it"
      : `it is filtered out. Add it to ${PASS_ENV}`
  const needsMore = isReadInTasks && deprived.some(({ type, env }) => type === "python" && hidesEnvironment(env))
  findings.warn(
    `${name} is set, but does not reach runner type ${typeNamesOf(deprived)}: ${reason}.${needsMore ? ` ${SHOW_ENVIRONMENT}` : ""}`,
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
    `${name}_FILE is set, but runner type ${typeNamesOf(shadowed)} gets ${name}, which wins there. Set ${name} in its place, and add that to ${PASS_ENV}.`,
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
      `${DENY_LIST} is empty, and ${PASS_ENV} passes no empty value, so runner type ${typeNamesOf(denied)} keeps its deny-list. To allow every built-in, put "${DENY_LIST}": "" in "env-overrides" in the config file.`,
    )
  }
}

const IGNORES_VARIABLES = /^-[A-VYZa-z]*[IE]/

/** For a command such as HOME/.venv/bin/python. */
const sitePackagesOf = ({ command }: Runner, host: Host): ReadonlyArray<string> =>
  (isAbsolute(command) ? host.list(join(command, "../../lib")) : [])
    .filter((folder) => /\/python[\d.]+t?$/.test(folder))
    .map((folder) => join(folder, "site-packages"))

/** The folders that the .pth files in a site-packages add. */
const addedBy = (site: string, host: Host): ReadonlyArray<string> =>
  host
    .list(site)
    .filter((path) => path.endsWith(".pth"))
    .flatMap((path) => String(Either.getOrElse(host.read(path), () => "")).split("\n"))
    .map((line) => resolve(site, line.trim()))

/** The warning for folders that the runner does not search. PYTHONPATH can arrive and be ignored, or be needless. */
const describeLostPath = (runner: Runner, own: Environment, host: Host): string | undefined => {
  const foldersIn = (value = ""): ReadonlyArray<string> =>
    value.split(":").flatMap((folder) => (folder === "" ? [] : resolve(runner.workdir, folder)))
  const given = runner.env.get(PYTHON_PATH)
  const named = [...new Set([...foldersIn(own[PYTHON_PATH]), ...foldersIn(given?.value)])]
  if (named.length === 0) return undefined

  const flags = interpreterOf(runner) === "python" ? interpreterFlags(runner) : []
  const isolating = flags.find((flag) => IGNORES_VARIABLES.test(flag))
  const sites = sitePackagesOf(runner, host)
  // An image may name the folder of the runner's own code, which the runner finds anyway.
  const home = dirname(dirname(dirname(runner.command)))
  const searched = [
    home,
    ...sites,
    ...sites.flatMap((site) => addedBy(site, host)),
    ...(isolating ? [] : foldersIn(given?.value)),
  ]
  const lost = named.filter((folder) => !searched.includes(folder))
  if (lost.length === 0) return undefined

  const cause = isolating ? `Python ignores that variable under ${isolating}` : "the variable does not reach it"
  const file = sites[0] === undefined ? "a .pth file in the runner's site-packages" : join(sites[0], "extra.pth")
  const remedy = isolating || given ? `Write each folder on a line of ${file}.` : `Add ${PYTHON_PATH} to ${PASS_ENV}.`
  return `${PYTHON_PATH} names ${lost.join(", ")}, which runner type ${runner.type} does not search: ${cause}. ${remedy}`
}
