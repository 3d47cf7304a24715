import { dirname, join } from "node:path"
import * as Effect from "effect/Effect"
import * as Either from "effect/Either"
import { type Finding, hasError } from "../config/findings.js"
import type { Host } from "../config/host.js"
import { scriptOf } from "../config/runners/command.js"
import type { Runner } from "../config/runners/runner.js"
import { remedyFor } from "../domain/runner/outputPatterns.js"
import { describeLastWords } from "../observe/describeRun.js"
import type { RunnerProcess } from "../runner/RunnerProcess.js"
import { describeBootCache } from "./bootCacheState.js"
import { table } from "./layout.js"
import { judgeModules, type ModuleReport, planFor, tasksOf } from "./modules/judge.js"
import { hasRunTasks } from "./runTasks.js"
import { withScratchFolder } from "./scratch.js"
import { startProblem } from "./script.js"
import type { TrialBroker } from "./trialBroker.js"
import { type Trial, tryRunner } from "./tryRunner.js"

/** One runner type's part of the report. */
export interface Tried {
  readonly facts: ReadonlyArray<string>
  readonly findings: ReadonlyArray<Finding>
}

/** The version of the package that holds the runner's script. */
const versionOf = (runner: Runner, host: Host): string | undefined => {
  for (let path = host.realPath(scriptOf(runner) ?? "/") ?? "/"; path !== "/"; path = dirname(path)) {
    const manifest = Either.flatMap(host.read(join(dirname(path), "package.json")), (bytes) =>
      Either.try({ try: () => JSON.parse(String(bytes)), catch: String }),
    )
    const { name, version } = Either.getOrUndefined(manifest) ?? {}
    if (typeof name === "string" && typeof version === "string") return `${name} ${version}`
  }
  return undefined
}

const findingsOf = (trial: Trial, modules: ModuleReport): ReadonlyArray<Finding> => {
  const { problem, lastWords, sightings } = trial
  const remedies = sightings.flatMap(({ cause, line }): ReadonlyArray<Finding> => {
    const message = cause === "crashes-on-probe" ? remedyFor(cause) : `${remedyFor(cause)} It wrote: ${line}`
    // The verdict on a module says more than the runner's log. But a wrapper may allow modules that we don't know of.
    if (line.includes("Allowlisted module")) return hasError(modules.findings) ? [] : [{ level: "error", message }]
    const isOfOurTask = hasRunTasks(trial.loads) && cause === "missing-module"
    const isSaid = modules.findings.some((finding) => finding.message.includes(remedyFor(cause)))
    return isOfOurTask || isSaid ? [] : [{ level: "warn", message }]
  })
  const words = lastWords ? ` ${describeLastWords(lastWords)}` : ""
  const failure: ReadonlyArray<Finding> = problem === undefined ? [] : [{ level: "error", message: problem + words }]
  return [...failure, ...remedies, ...modules.findings]
}

export const tryType = (
  configured: Runner,
  broker: TrialBroker,
  host: Host,
): Effect.Effect<Tried, never, RunnerProcess> =>
  Effect.gen(function* () {
    const runner = yield* withScratchFolder(configured)
    const problem = startProblem(runner, host.env.PATH)
    if (problem !== undefined)
      return { facts: [], findings: [{ level: "error" as const, message: `It can't start: ${problem}.` }] }
    const plan = planFor(runner, host)
    const first = yield* tryRunner(runner, broker, tasksOf(plan))
    // A runner that our empty task has ended or hung may still serve n8n's, so it gets its health check afresh.
    const checked = first.loads[0]?.isFatal ? yield* tryRunner(runner, broker) : first
    const trial = { ...checked, loads: first.loads }
    const modules = yield* judgeModules(runner, plan, trial.loads, host, (changed, tasks) =>
      Effect.map(tryRunner(changed, broker, { ...plan, ...tasks }), ({ loads }) => loads),
    )
    const { bootMs, residentBytes } = trial
    const facts = [
      ["version", [versionOf(runner, host), modules.interpreter].filter(Boolean).join(", on ")],
      ["boot time", bootMs === undefined ? "" : `${(bootMs / 1000).toFixed(1)} s to its first offer`],
      ["boot cache", describeBootCache(runner) ?? ""],
      ["memory", residentBytes === undefined ? "" : `${Math.round(residentBytes / 2 ** 20)} MiB`],
      ["task", hasRunTasks(trial.loads) ? "ran, and gave the right result" : ""],
      ["loads", modules.loaded.join(", ")],
      ...modules.packages.map((text) => ["package", text]),
      ["looks in", modules.paths.join(", ")],
      ["calls work", modules.called.join(", ")],
      ["optional", modules.optional.map((name) => `${name} (not installed)`).join(", ")],
      ["not tried", modules.untried ?? ""],
    ]
    return {
      facts: table(
        facts.filter(([, value]) => value !== ""),
        "  ",
      ),
      findings: findingsOf(trial, modules),
    }
  }).pipe(Effect.scoped)
