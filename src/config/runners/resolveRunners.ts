import { resolve } from "node:path"
import { type Findings, quoted } from "../findings.js"
import { type Environment, environmentOf, type Host } from "../host.js"
import { warnOfNames } from "../variables/misspeltNames.js"
import { isSet } from "../variables/readSettings.js"
import { type Settings, VARIABLES } from "../variables/variables.js"
import type { RunnerEnvironment } from "./assignment.js"
import { makePortAssigner } from "./assignPorts.js"
import { preloadOf } from "./choosePreload.js"
import { warnOfDropped } from "./dropped.js"
import { runnerEnvironment, timeouts } from "./environment.js"
import { findEntries } from "./findEntries.js"
import { limitOf } from "./limit.js"
import { type Purpose, warnOfPitfalls } from "./pitfalls.js"
import { survivingRejections } from "./rejections.js"
import { atBroker, type Runner, withIdleTimeout } from "./runner.js"
import { tidied } from "./values.js"

/** The launcher's environment as a runner would get it. A timeout comes as the launcher has read it, _FILE and all. */
const ownEnvironment = (settings: Settings, host: Host): Environment =>
  environmentOf(
    Object.fromEntries([
      ...Object.entries(host.env).map(([name, value]) => [name, value && tidied(name, value)]),
      ...timeouts(settings).map(([name, value]) => [name, isSet(name, host) ? value : undefined]),
    ]),
  )

/** What a runner that gets no task timeout has. */
const N8N_TASK_TIMEOUT_MS = 300_000

type Timeouts = Pick<Runner, "idleTimeoutMs" | "usualIdleTimeoutMs" | "stopTimeoutMs" | "taskTimeoutMs" | "longTaskMs">

const timeoutsOf = (env: RunnerEnvironment, settings: Settings, host: Host): Timeouts => {
  const msOf = ({ name }: { readonly name: string }): number | undefined => {
    const seconds = env.get(name)?.value
    return seconds === undefined ? undefined : 1000 * Number(seconds)
  }
  const idleTimeoutMs = msOf(VARIABLES.idleTimeoutMs) ?? 0
  const taskTimeoutMs = msOf(VARIABLES.taskTimeoutText) ?? 0
  const isRaised = taskTimeoutMs > 1000 * Number(VARIABLES.taskTimeoutText.fallback)
  // A longer setting that does not reach the runner leaves it its default.
  const unpassedStopTimeoutMs = Math.min(settings.runnerStopTimeoutMs, VARIABLES.runnerStopTimeoutMs.fallback)
  return {
    idleTimeoutMs,
    usualIdleTimeoutMs: idleTimeoutMs,
    stopTimeoutMs: msOf(VARIABLES.runnerStopTimeoutMs) ?? unpassedStopTimeoutMs,
    taskTimeoutMs: taskTimeoutMs || N8N_TASK_TIMEOUT_MS,
    longTaskMs: isRaised && !isSet(VARIABLES.checkMaxFailures.name, host) ? taskTimeoutMs : 0,
  }
}

/** The runners of the requested types, or of every configured one if none is requested. Errors go to `findings`. */
export const resolveRunners = (
  requested: ReadonlyArray<string>,
  settings: Settings,
  host: Host,
  findings: Findings,
  purpose: Purpose = "serve",
): { readonly hasFile: boolean; readonly runners: ReadonlyArray<Runner> } => {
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
    const flagged = {
      ...survivingRejections(resolved, host),
      preload: preloadOf(resolved, settings, host),
    }
    const placed = settings.brokers.length > 0 ? flagged : atBroker(flagged, flagged.broker)
    return placed.keepWarm ? withIdleTimeout(placed, 0, "KEEP_WARM") : placed
  })
  const types = runners.map(({ type }) => type)
  for (const type of settings.keepWarm.filter((name) => types.length > 0 && !types.includes(name))) {
    findings.warn(
      `${VARIABLES.keepWarm.name} names ${quoted(type)}, which is not served. Choose from: ${types.join(", ")}.`,
    )
  }
  warnOfNames(Object.keys(host.env), "", types, findings)
  warnOfNames(settings.passEnv, ` in ${VARIABLES.passEnv.name}`, types, findings)
  warnOfPitfalls(runners, purpose, own, host, findings)
  warnOfDropped(runners, own, settings, host, findings)
  return { hasFile, runners }
}
