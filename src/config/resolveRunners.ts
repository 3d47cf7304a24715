// From the requested types to their runners: each one's entry, port, environment and limit.

import { resolve } from "node:path"
import * as Either from "effect/Either"
import type { Limit } from "../domain/TypeState.js"
import { preloadOf } from "../preload/choose.js"
import { BUILT_IN_TYPES, builtIn, filledIn, whyNoBuiltIn } from "./builtins.js"
import { hasRejectionMode, runsStockScript, SURVIVE_REJECTIONS } from "./command.js"
import { type ConfigFile, decodeEntry, type Located, readConfigFile } from "./configFile.js"
import { ownEnvironment, runnerEnvironment } from "./environment.js"
import { Findings, quoted } from "./findings.js"
import { type Host, whyUnreadable } from "./host.js"
import { atBroker, type Runner, type RunnerEnvironment, withIdleTimeout } from "./Runner.js"
import { isSet, type SettingsRead } from "./readSettings.js"
import { type Entry, FORMS } from "./schema.js"
import { entryRemedy } from "./suggest.js"
import { port as portFormat } from "./valueFormats.js"
import { DEFAULT_CONFIG_PATH, type Settings, VARIABLES } from "./variables.js"

type Described = Located & Pick<Runner, "source">

/** "absent" only at the default path, where the built-in runners then serve alone. */
const openFile = (path: string, host: Host, findings: Findings): ConfigFile | "absent" | undefined => {
  const bytes = host.read(path)
  if (Either.isRight(bytes)) return readConfigFile(path, bytes.right, findings)
  if (bytes.left === "ENOENT" && path === DEFAULT_CONFIG_PATH) return "absent"
  findings.error(`Can't read the config file ${path}: ${whyUnreadable(bytes.left)}.`)
  return undefined
}

const asBuiltIn = (entry: Entry): Described => ({
  entry,
  invalid: new Set(),
  about: (key) => `"${key}" of the built-in ${entry["runner-type"]} runner`,
  source: "built-in",
})

const fromBuiltIn = (type: string, host: Host, findings: Findings): Described | undefined => {
  const entry = builtIn(type, host)
  if (entry) return asBuiltIn(entry)
  const { cause, remedy } = whyNoBuiltIn(type, host)
  findings.error(
    `No runner of type ${quoted(type)}: there is no file at ${DEFAULT_CONFIG_PATH}, and ${cause}. ${remedy}, or set ${VARIABLES.configPath.name}.`,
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
    const stock = builtIn(type, host)
    if (stock) {
      findings.warn(
        `${path} has no entry for runner type ${quoted(type)}, so its built-in runner serves, with its default allow-lists. ${entryRemedy(type, [...file.entries.keys()])}`,
      )
      return asBuiltIn(stock)
    }
    const others = [...file.entries.keys()].slice(0, 10).map(quoted).join(", ") || "none"
    const noBuiltIn = BUILT_IN_TYPES.includes(type)
      ? ` No built-in runner can serve, because ${whyNoBuiltIn(type, host).cause}.`
      : ""
    findings.error(
      `${path} has no entry for runner type ${quoted(type)}; it has ${others}. Add one, or correct the argument.${noBuiltIn}`,
    )
    return undefined
  }
  const located = decodeEntry(type, fields, file, findings)
  if (located.entry.command || located.invalid.has("command")) return { ...located, source: "config file" }
  const base = builtIn(type, host)
  if (base) return { ...located, entry: filledIn(located.entry, base), source: "config file over built-in" }
  findings.error(
    `${located.about("command")} is missing, and ${whyNoBuiltIn(type, host).cause}: expected ${FORMS.command}.`,
  )
  return { ...located, source: "config file" }
}

const everyType = (file: ConfigFile | "absent", host: Host): ReadonlyArray<string> => {
  const types = file === "absent" ? BUILT_IN_TYPES.filter((type) => builtIn(type, host)) : [...file.entries.keys()]
  // With no type at all, the error for javascript says what is missing.
  return types.length > 0 ? types : ["javascript"]
}

/** The entry of each requested type, or of every configured one: from the file, from a built-in runner, or from both. */
const findEntries = (
  requested: ReadonlyArray<string>,
  path: string,
  host: Host,
  findings: Findings,
): { readonly hasFile: boolean; readonly described: ReadonlyArray<Described> } => {
  const file = openFile(path, host, findings)
  if (file === undefined) return { hasFile: true, described: [] }
  const types = requested.length > 0 ? [...new Set(requested)] : everyType(file, host)
  const describe = (type: string): Described | undefined =>
    file === "absent" ? fromBuiltIn(type, host, findings) : fromFile(type, file, path, host, findings)
  return { hasFile: file !== "absent", described: types.flatMap((type) => describe(type) ?? []) }
}

/** What a runner that gets no task timeout has. */
const N8N_TASK_TIMEOUT_MS = 300_000

type Timeouts = Pick<Runner, "idleTimeoutMs" | "usualIdleTimeoutMs" | "stopTimeoutMs" | "taskTimeoutMs" | "longTaskMs">

const timeoutsOf = (env: RunnerEnvironment, settings: Settings, host: Host): Timeouts => {
  const msOf = ({ name }: { readonly name: string }): number | undefined => {
    const seconds = env.get(name)?.value
    return seconds === undefined ? undefined : 1000 * Number(seconds)
  }
  const idleTimeoutMs = msOf(VARIABLES.idleTimeoutMs) ?? 0
  const givenTaskTimeoutMs = msOf(VARIABLES.taskTimeoutText) ?? 0
  const isRaised = givenTaskTimeoutMs > 1000 * Number(VARIABLES.taskTimeoutText.fallback)
  // A longer setting that does not reach the runner leaves it its default.
  const unpassedStopTimeoutMs = Math.min(settings.runnerStopTimeoutMs, VARIABLES.runnerStopTimeoutMs.fallback)
  return {
    idleTimeoutMs,
    usualIdleTimeoutMs: idleTimeoutMs,
    stopTimeoutMs: msOf(VARIABLES.runnerStopTimeoutMs) ?? unpassedStopTimeoutMs,
    taskTimeoutMs: givenTaskTimeoutMs || N8N_TASK_TIMEOUT_MS,
    longTaskMs: isRaised && !isSet(VARIABLES.checkMaxFailures.name, host) ? givenTaskTimeoutMs : 0,
  }
}

/** Whoever gives a runner one of these has stated a cap, which a second runner would break. */
const CAPS = ["N8N_RUNNERS_MAX_CONCURRENCY", "N8N_RUNNERS_ID"] as const

const limitOf = (entry: Entry, env: RunnerEnvironment, { maxRunners }: Settings): Limit => {
  if (maxRunners !== undefined) return { max: maxRunners, setBy: "variable" }
  const inFile = Number(entry["max-runners"])
  if (inFile > 0) return { max: inFile, setBy: "file" }
  const cap = CAPS.find((name) => env.get(name)?.value || env.get(`${name}_FILE`)?.value)
  if (cap !== undefined) return { max: 1, setBy: cap }
  // Only JavaScript tasks share one thread.
  return { max: entry["runner-type"] === "javascript" ? 2 : 1, setBy: "default" }
}

const DEFAULT_RUNNER_PORT = 5681
const PORT_KEY = "health-check-server-port"

/** Gives each runner's port, or 0 after an error. A taken one is refused, or moves up if the launcher chose it. */
const makePortAssigner = (
  alone: boolean,
  settings: Settings,
  findings: Findings,
): ((runner: Located, isOwnChoice: boolean) => number) => {
  const taken = new Map([
    [5678, "n8n's editor"],
    [5679, "n8n's task broker"],
    [5680, "the launcher"],
    [settings.healthPort, "the launcher"],
  ])
  return ({ entry, invalid, about }, isOwnChoice) => {
    if (invalid.has(PORT_KEY)) return 0
    const text = entry[PORT_KEY]?.trim()
    let port = text ? portFormat.parse(text) : alone ? DEFAULT_RUNNER_PORT : undefined
    while (isOwnChoice && port !== undefined && taken.has(port)) port++
    if (port === undefined) {
      const state = text ? "is not valid" : "is required with more than one runner type"
      findings.error(`${about(PORT_KEY)} ${state}: expected ${FORMS[PORT_KEY]}.`)
    } else if (taken.has(port)) {
      findings.error(`${about(PORT_KEY)} is ${port}, which belongs to ${taken.get(port)}. Choose another.`)
    } else taken.set(port, `runner type ${quoted(entry["runner-type"])}`)
    return port ?? 0
  }
}

/** What n8n's own JavaScript runner gets beyond its entry. Any other program may rely on Node's defaults. */
const asStockRunner = (runner: Runner, settings: Settings, host: Host): Runner => ({
  ...runner,
  args: hasRejectionMode(runner) ? runner.args : [SURVIVE_REJECTIONS, ...runner.args],
  preload: preloadOf(runner, settings, host),
})

interface Resolved {
  readonly settings: Settings
  readonly hasFile: boolean
  readonly runners: ReadonlyArray<Runner>
  /** The entries from which those runners came. */
  readonly entries: ReadonlyArray<Entry>
  readonly findings: Findings
}

/** Adds warnings about a configuration that is valid. */
export type Advice = (resolved: Resolved, host: Host) => void

/** The runners of the requested types, or of every configured one if none is requested. */
export const resolveRunners = (
  requested: ReadonlyArray<string>,
  read: SettingsRead,
  host: Host,
  advise: Advice,
): Resolved => {
  const { settings } = read
  const findings = new Findings(read.findings)
  const { hasFile, described } = findEntries(requested, settings.configPath, host, findings)
  const own = ownEnvironment(settings, host)

  // A built-in runner that stands in for an entry takes its port last, so that it gets in no entry's way.
  const standIns = described.filter(({ source }) => hasFile && source === "built-in")
  const chosen = described.filter((runner) => !standIns.includes(runner))
  const assignPort = makePortAssigner(chosen.length === 1, settings, findings)
  const ports = new Map(
    [...chosen, ...standIns].map((runner) => [runner, assignPort(runner, standIns.includes(runner))]),
  )

  const runners = described.map((runner): Runner => {
    const { entry, source } = runner
    const port = ports.get(runner) ?? 0
    const env = runnerEnvironment(entry, port, settings, own, findings)
    const resolved: Runner = {
      type: entry["runner-type"],
      source,
      workdir: resolve(host.cwd, entry.workdir ?? ""),
      command: entry.command ?? "",
      args: entry.args ?? [],
      port,
      broker: { uri: settings.brokerUri, label: undefined },
      keepWarm: settings.keepWarm.includes(entry["runner-type"]),
      limit: limitOf(entry, env, settings),
      takesFreePort: false,
      env,
      // Python runs each task in a process of its own.
      isShared: entry["runner-type"] !== "python" && Number(env.get("N8N_RUNNERS_MAX_CONCURRENCY")?.value) !== 1,
      ...timeoutsOf(env, settings, host),
    }
    const flagged = runsStockScript(resolved, host) ? asStockRunner(resolved, settings, host) : resolved
    const placed = settings.brokers.length > 0 ? flagged : atBroker(flagged, flagged.broker)
    return placed.keepWarm ? withIdleTimeout(placed, 0, "KEEP_WARM") : placed
  })
  const types = runners.map(({ type }) => type)
  for (const type of settings.keepWarm.filter((name) => types.length > 0 && !types.includes(name))) {
    findings.warn(
      `${VARIABLES.keepWarm.name} names ${quoted(type)}, which is not served. Choose from: ${types.join(", ")}.`,
    )
  }
  const resolved = { settings, hasFile, runners, entries: described.map(({ entry }) => entry), findings }
  advise(resolved, host)
  return resolved
}
