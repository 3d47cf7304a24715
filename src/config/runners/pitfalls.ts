// Set-ups that start, and then fail their author. Each warning is one that its reader can act on.
import type { Findings } from "../findings.js"
import type { Environment, Host } from "../host.js"
import {
  INSECURE_MODE,
  isInsecure,
  isTrue,
  NODE_EXTERNAL,
  namesIn,
  PYTHON_EXTERNAL,
  PYTHON_STDLIB,
  valueFor,
} from "./allowLists.js"
import { HARDENING } from "./builtins.js"
import { TIME_ZONE } from "./describe.js"
import { hidesEnvironment, proxyIn, SHOW_ENVIRONMENT } from "./proxy.js"
import { allowsTransitive, lackingIn } from "./pythonModules.js"
import type { Runner } from "./runner.js"

const UTC = /^:?(Etc\/)?(UTC|UCT|GMT|Universal|Zulu)[+-]?0?$/i
const N8N_SECRET =
  /^(N8N_ENCRYPTION_KEY|DB_(POSTGRESDB|MYSQLDB)_PASSWORD|QUEUE_BULL_REDIS_PASSWORD|N8N_USER_MANAGEMENT_JWT_SECRET)(_FILE)?$/

/** `own` is the launcher's environment. It gives a warning if the runner has that pitfall. */
type Pitfall = (runner: Runner, own: Environment, host: Host) => string | false | undefined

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
  `${TIME_ZONE} is empty, so $now and $today are invalid dates in JavaScript Code nodes. Set it to a zone such as UTC, or unset it.`

const zombies: Pitfall = (_, __, host) =>
  host.isPid1 &&
  'The launcher is PID 1 and reaps no orphans, so each Python runner that has run a task leaves two zombies. Put an init in front of it: "docker run --init", "init: true" in Compose, or "shareProcessNamespace: true" in Kubernetes.'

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

const hiddenProxy: Pitfall = ({ env }) => {
  const proxy = proxyIn(env)
  return proxy && hidesEnvironment(env) && `${proxy} reaches the Python runner, but not its tasks. ${SHOW_ENVIRONMENT}`
}

const lackingModules: Pitfall = (runner, _, host) => lackingIn(PYTHON_STDLIB, runner, host)

const BY_TYPE = new Map<string, ReadonlyArray<Pitfall>>([
  ["javascript", [ignoredZone, emptyZone]],
  ["python", [zombies, starAmongNames(PYTHON_STDLIB), starAmongNames(PYTHON_EXTERNAL), hiddenProxy, lackingModules]],
])

export const warnOfPitfalls = (
  runners: ReadonlyArray<Runner>,
  own: Environment,
  host: Host,
  findings: Findings,
): void => {
  for (const runner of runners) {
    for (const pitfall of [insecureWithFlags, ...(BY_TYPE.get(runner.type) ?? [])]) {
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

/** For --check and --trial only: many Code nodes work under these lists, so a launcher that serves does not nag. */
export const warnOfPackages = (runners: ReadonlyArray<Runner>, host: Host, findings: Findings): void => {
  for (const runner of runners.filter((each) => each.type === "python" && !allowsTransitive(each, host))) {
    const warning = lackingIn(PYTHON_EXTERNAL, runner, host)
    if (warning) findings.warn(warning)
  }
  for (const runner of runners.filter(({ type }) => type !== "python")) {
    if (valueFor(runner, NODE_EXTERNAL, host) !== "*" || isInsecure(runner, host)) continue
    findings.warn(
      `${NODE_EXTERNAL} is "*", so the runner freezes JavaScript's built-in objects before it has loaded any package. Then moment, axios, cheerio, jsdom and others fail with "Cannot assign to read only property". Name the packages in its place, as in ${NODE_EXTERNAL}=moment,axios.`,
    )
  }
}
