import { resolve } from "node:path"
import * as Either from "effect/Either"
import { decodeEntry, type Located } from "../file/entry.js"
import { type ConfigFile, readConfigFile } from "../file/file.js"
import { FORMS } from "../file/schema.js"
import { type Findings, quoted } from "../findings.js"
import { environmentOf, type Host, whyUnreadable } from "../host.js"
import { seconds } from "../variables/formats.js"
import { isSet } from "../variables/read.js"
import { DEFAULT_CONFIG_PATH, type Settings, VARIABLES } from "../variables/variables.js"
import { BUILT_IN_TYPES, builtIn, filledIn, whyNoBuiltIn } from "./builtins.js"
import { warnOfDropped } from "./dropped.js"
import { type RunnerEnvironment, runnerEnvironment, timeouts } from "./environment.js"
import { limitOf } from "./limit.js"
import { makePortAssigner } from "./ports.js"
import type { Runner } from "./runner.js"

const clocksOf = (env: RunnerEnvironment, settings: Settings): Pick<Runner, "idleTimeoutMs" | "ownClockMs"> => {
  const { idleTimeout, runnerStopTimeout } = VARIABLES
  const given = (name: string): number | undefined => seconds("allowed").parse(env.get(name)?.value ?? "")
  // A longer setting that does not reach the runner leaves it its default.
  const ownClock = given(runnerStopTimeout.name) ?? Math.min(settings.runnerStopTimeout, runnerStopTimeout.fallback)
  return { idleTimeoutMs: 1000 * (given(idleTimeout.name) ?? 0), ownClockMs: 1000 * ownClock }
}

type Described = Located & Pick<Runner, "source">

/** "absent" only at the default path, where the built-in runners then serve alone. */
const openFile = (path: string, host: Host, findings: Findings): ConfigFile | "absent" | undefined => {
  const bytes = host.read(path)
  if (Either.isRight(bytes)) return readConfigFile(path, bytes.right, findings)
  if (bytes.left === "ENOENT" && path === DEFAULT_CONFIG_PATH) return "absent"
  findings.error(`Can't read the config file ${path}: ${whyUnreadable(bytes.left)}.`)
  return undefined
}

const fromBuiltIn = (type: string, host: Host, findings: Findings): Described | undefined => {
  const entry = builtIn(type, host)
  if (entry)
    return { entry, invalid: new Set(), about: (key) => `"${key}" of the built-in ${type} runner`, source: "built-in" }
  findings.error(
    `No runner of type ${quoted(type)}: there is no file at ${DEFAULT_CONFIG_PATH}, and ${whyNoBuiltIn(type)}. Install the runner, or set ${VARIABLES.configPath.name}.`,
  )
  return undefined
}

const fromFile = (
  type: string,
  file: ConfigFile,
  path: string,
  host: Host,
  findings: Findings,
): Described | undefined => {
  const fields = file.entries.get(type)
  if (fields === undefined) {
    const others = [...file.entries.keys()].slice(0, 10).map(quoted).join(", ") || "none"
    findings.error(
      `${path} has no entry for runner type ${quoted(type)}; it has ${others}. Add one, or correct the argument.`,
    )
    return undefined
  }
  const located = decodeEntry(type, fields, file, findings)
  if (located.entry.command || located.invalid.has("command")) return { ...located, source: "config file" }
  const base = builtIn(type, host)
  if (base) return { ...located, entry: filledIn(located.entry, base), source: "config file over built-in" }
  findings.error(`${located.about("command")} is missing, and ${whyNoBuiltIn(type)}: expected ${FORMS.command}.`)
  return { ...located, source: "config file" }
}

const everyType = (file: ConfigFile | "absent", host: Host): ReadonlyArray<string> => {
  const types = file === "absent" ? BUILT_IN_TYPES.filter((type) => builtIn(type, host)) : [...file.entries.keys()]
  // With none at all, the error for the usual one says what is missing.
  return types.length > 0 ? types : ["javascript"]
}

/** The runners of the requested types, or of every configured one if none is requested. Errors go to `findings`. */
export const resolveRunners = (
  requested: ReadonlyArray<string>,
  settings: Settings,
  host: Host,
  findings: Findings,
): ReadonlyArray<Runner> => {
  const file = openFile(settings.configPath, host, findings)
  if (file === undefined) return []
  const types = requested.length > 0 ? [...new Set(requested)] : everyType(file, host)
  const described = types.flatMap(
    (type) =>
      (file === "absent"
        ? fromBuiltIn(type, host, findings)
        : fromFile(type, file, settings.configPath, host, findings)) ?? [],
  )

  // However a timeout gets to a runner, it does so as the launcher has read it: unquoted, and from its _FILE.
  const given = timeouts(settings).map(([name, value]) => [name, isSet(name, host) ? value : undefined])
  const own = environmentOf({ ...host.env, ...Object.fromEntries(given) })
  const assignPort = makePortAssigner(types.length === 1, settings, findings)
  const runners = described.map((runner): Runner => {
    const { entry, source } = runner
    const port = assignPort(runner)
    const env = runnerEnvironment(entry, port, settings, own, findings)
    return {
      type: entry["runner-type"],
      source,
      workdir: resolve(host.cwd, entry.workdir ?? ""),
      command: entry.command ?? "",
      args: entry.args ?? [],
      port,
      keepWarm: settings.keepWarm.includes(entry["runner-type"]),
      limit: limitOf(entry, env, settings),
      isAdded: false,
      env,
      ...clocksOf(env, settings),
    }
  })
  for (const type of settings.keepWarm.filter((name) => !types.includes(name))) {
    findings.warn(
      `${VARIABLES.keepWarm.name} names ${quoted(type)}, which is not served. Choose from: ${types.join(", ")}.`,
    )
  }
  if (host.isPid1 && types.includes("python")) {
    findings.warn(
      'The launcher is PID 1 and reaps no orphans, so each Python runner that has run a task leaves two zombies. Put an init in front of it: "docker run --init", "init: true" in Compose, or "shareProcessNamespace: true" in Kubernetes.',
    )
  }
  warnOfDropped(runners, own, findings)
  return runners
}
