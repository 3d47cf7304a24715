// Set-ups that start, and then fail their author. Each warning is one that its reader can act on.

import { resolve } from "node:path"
import { HARDENING } from "../config/builtins.js"
import { scriptMeant, scriptOf } from "../config/command.js"
import type { Findings } from "../config/findings.js"
import type { Environment, Host } from "../config/host.js"
import { namesIn, proxyIn, type Runner, valueFor } from "../config/Runner.js"
import {
  hasEffect,
  INSECURE_MODE,
  NODE_EXTERNAL,
  PYTHON_EXTERNAL,
  PYTHON_STDLIB,
  RUNNER_VARIABLES,
  type RunnerVariable,
  TIME_ZONE,
} from "../config/stockVariables.js"
import { hidesEnvironment, SHOW_ENVIRONMENT } from "./dropped.js"
import { describeLacking, lacksForStandard, listsOf } from "./pythonModules.js"

const UTC = /^:?(Etc\/)?(UTC|UCT|GMT|Universal|Zulu)[+-]?0?$/i
const N8N_SECRET =
  /^(N8N_ENCRYPTION_KEY|DB_(POSTGRESDB|MYSQLDB)_PASSWORD|QUEUE_BULL_REDIS_PASSWORD|N8N_USER_MANAGEMENT_JWT_SECRET)(_FILE)?$/

/** `own` is the launcher's environment. It gives a warning if the runner has that pitfall. */
type Pitfall = (runner: Runner, own: Environment, host: Host) => string | false | undefined

const isTrue = (value = ""): boolean => /^(true|1)$/i.test(value)

/** In insecure mode, the JavaScript runner does not guard its sandbox. */
const isInsecure = (runner: Runner, host: Host): boolean => isTrue(valueFor(runner, INSECURE_MODE, host))

const insecureWithFlags: Pitfall = ({ type, env, args }, own) => {
  const flags = args.filter((word) => HARDENING.includes(word))
  return (
    flags.length > 0 &&
    isTrue(env.get(INSECURE_MODE)?.value ?? own[INSECURE_MODE]) &&
    `${INSECURE_MODE} is true, but runner type ${type} still starts with ${flags.join(" and ")}. The flags must go too: give it "args" without them in the config file.`
  )
}

/** A zone that is set but does not arrive has a warning of its own. */
const ignoredZone: Pitfall = ({ env }, own) => {
  const zone = env.get("TZ")?.value ?? ""
  const isGiven = [TIME_ZONE, `${TIME_ZONE}_FILE`].some((name) => env.has(name) || own[name])
  const example = /^[A-Z]\w+\/[\w/+-]+$/.test(zone) ? `${TIME_ZONE}=${zone}` : TIME_ZONE
  return (
    zone !== "" &&
    !UTC.test(zone) &&
    !isGiven &&
    `TZ does not set the time zone of JavaScript Code nodes, which stays America/New_York. Set ${example} on the launcher as well as on n8n.`
  )
}

const emptyZone: Pitfall = ({ env }) =>
  env.get(TIME_ZONE)?.value === "" &&
  `${TIME_ZONE} is empty, so $now and $today are invalid dates in JavaScript Code nodes. Set it to a zone such as UTC.`

const zombies: Pitfall = (_, __, host) =>
  host.isPid1 &&
  'The launcher is PID 1 and reaps no orphans, so each Python runner that has run a task leaves two zombies. Put an init in front of it, as with "docker run --init", or "init: true" in Compose.'

const starAmongNames =
  (list: string): Pitfall =>
  (runner, _, host) => {
    const names = namesIn(valueFor(runner, list, host))
    return (
      names.includes("*") &&
      names.length > 1 &&
      `${list} has "*" among other names, so the Python runner exits at every launch. Keep either the "*" or the names.`
    )
  }

const hiddenFromTasks: Pitfall = ({ env }) => {
  const isSet = (variable: RunnerVariable): boolean => hasEffect(variable, env.get(variable.name)?.value)
  const hidden = proxyIn(env) ?? RUNNER_VARIABLES.find((variable) => variable.isReadInTasks && isSet(variable))?.name
  return (
    hidden && hidesEnvironment(env) && `${hidden} reaches the Python runner, but not its tasks. ${SHOW_ENVIRONMENT}`
  )
}

const libraryForScript: Pitfall = (runner, _, host) => {
  const script = scriptMeant(runner, host)
  return (
    script &&
    `Runner type ${runner.type} runs ${scriptOf(runner)}, which is the runner's library, and starts nothing. Put ${script} in its place in "args" in the config file.`
  )
}

/** The folders that Python tries for its temporary files, in its order. */
export const temporaryFoldersOf = ({ env, workdir }: Runner): ReadonlyArray<string> => {
  const chosen = ["TMPDIR", "TEMP", "TMP"].flatMap((name) => env.get(name)?.value || [])
  return [...new Set([...chosen, "/tmp", "/var/tmp", "/usr/tmp", "."].map((folder) => resolve(workdir, folder)))]
}

const noTemporaryFolder: Pitfall = (runner, _, host) => {
  const folders = temporaryFoldersOf(runner)
  return (
    !folders.some(host.isWritableFolder) &&
    `The Python runner needs a temporary folder, and can write to none of ${folders.join(", ")}. Its tasks then fail with "exited with code -1". Mount a tmpfs on /tmp.`
  )
}

const starBesideNames: Pitfall = (runner, _, host) => {
  const lists = listsOf(runner, host)
  return (
    lists[PYTHON_EXTERNAL].includes("*") &&
    !lists[PYTHON_STDLIB].includes("*") &&
    `${PYTHON_EXTERNAL} is "*", so pandas, requests, bs4 and others fail unless there is ${PYTHON_STDLIB}=* too, which lets a Code node use files and start programs. Name the packages in its place, to get the lists that they need.`
  )
}

const frozenBeforeLoading: Pitfall = (runner, _, host) =>
  valueFor(runner, NODE_EXTERNAL, host) === "*" &&
  !isInsecure(runner, host) &&
  `${NODE_EXTERNAL} is "*", so the runner freezes JavaScript's built-in objects before it has loaded any package. Then moment and many others fail with "Cannot assign to read only property". Name the packages in its place, as in ${NODE_EXTERNAL}=moment.`

/** A launcher that serves does not nag about packages, since many Code nodes work under such lists. */
export type Occasion = "serve" | "check" | "trial"

const lackingForStandard: Pitfall = (runner, _, host) => lacksForStandard(runner, host) && describeLacking(runner, host)
const lackingForAny: Pitfall = (runner, _, host) => describeLacking(runner, host)

const pitfallsOf = (type: string, occasion: Occasion): ReadonlyArray<Pitfall> => {
  if (type === "python") {
    const always = [
      zombies,
      noTemporaryFolder,
      starAmongNames(PYTHON_STDLIB),
      starAmongNames(PYTHON_EXTERNAL),
      hiddenFromTasks,
    ]
    // The trial asks the runner itself what the lists lack.
    const byOccasion = {
      serve: [lackingForStandard],
      check: [starBesideNames, lackingForAny],
      trial: [starBesideNames],
    }
    return [...always, ...byOccasion[occasion]]
  }
  const ofZone = type === "javascript" ? [ignoredZone, emptyZone] : []
  return occasion === "serve" ? ofZone : [...ofZone, frozenBeforeLoading]
}

export const warnOfPitfalls = (
  runners: ReadonlyArray<Runner>,
  occasion: Occasion,
  own: Environment,
  host: Host,
  findings: Findings,
): void => {
  for (const runner of runners) {
    for (const pitfall of [insecureWithFlags, libraryForScript, ...pitfallsOf(runner.type, occasion)]) {
      const warning = pitfall(runner, own, host)
      if (warning) findings.warn(warning)
    }
  }
  const secrets = Object.keys(own).filter((name) => N8N_SECRET.test(name) && own[name])
  if (secrets.length === 0) return
  findings.warn(
    `The launcher has ${secrets.join(", ")}, which only n8n needs. Code that escapes a runner can read the launcher's environment and files. Take n8n's secrets off the sidecar, and share no env_file with it.`,
  )
}
