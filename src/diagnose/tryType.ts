import { mkdtempSync, rmSync } from "node:fs"
import { dirname, join } from "node:path"
import * as Effect from "effect/Effect"
import type * as Scope from "effect/Scope"
import { temporaryFoldersOf } from "../advice/pitfalls.js"
import { manifestIn, scriptOf } from "../config/command.js"
import { type Finding, hasError } from "../config/findings.js"
import type { Host } from "../config/host.js"
import type { Runner } from "../config/Runner.js"
import { describeLastWords } from "../log/wording.js"
import { wordingOf } from "../observe/describeRun.js"
import type { RunnerProcess } from "../runner/RunnerProcess.js"
import { type Tried, table } from "./layout.js"
import { judgeModules, type ModuleReport, planFor, tasksOf } from "./modules/judge.js"
import { describeBootCache } from "./prepare.js"
import { startProblem } from "./startProblem.js"
import { hasRunTasks } from "./tasks.js"
import type { TrialBroker } from "./trialBroker.js"
import { type Trial, tryRunner } from "./tryRunner.js"

/** The version of the package that holds the runner's script. */
const versionOf = (runner: Runner, host: Host): string | undefined => {
  for (let path = host.realPath(scriptOf(runner) ?? "/") ?? "/"; path !== "/"; path = dirname(path)) {
    const manifest = manifestIn(dirname(path), host)
    if (manifest) return `${manifest.name} ${manifest.version}`
  }
  return undefined
}

const findingsOf = (trial: Trial, modules: ModuleReport): ReadonlyArray<Finding> => {
  const { problem, lastWords, matches } = trial
  const remedies = matches.flatMap(({ cause, line }): ReadonlyArray<Finding> => {
    const [what, remedy] = wordingOf(cause)
    const message = `${what} ${remedy}${cause === "crashes-on-probe" ? "" : ` It wrote: ${line}`}`
    // The verdict on a module says more than the runner's log. But a wrapper may allow modules that we don't know of.
    if (line.includes("Allowlisted module")) return hasError(modules.findings) ? [] : [{ level: "error", message }]
    const isOfOurTask = hasRunTasks(trial.loads) && cause === "missing-module"
    const isSaid = modules.findings.some((finding) => finding.message.includes(what))
    return isOfOurTask || isSaid ? [] : [{ level: "warn", message }]
  })
  const words = lastWords ? ` ${describeLastWords(lastWords)}` : ""
  const failure: ReadonlyArray<Finding> = problem === undefined ? [] : [{ level: "error", message: problem + words }]
  return [...failure, ...remedies, ...modules.findings]
}

/**
 * The same runner, with a temporary folder of its own until the scope closes. The trial kills its runners, and Python
 * would leave a pymp-* folder each time. It is made in the first place that Python itself would use, if there is any.
 */
const withScratchFolder = (runner: Runner): Effect.Effect<Runner, never, Scope.Scope> => {
  const places = temporaryFoldersOf(runner)
  return Effect.acquireRelease(
    Effect.firstSuccessOf(places.map((place) => Effect.try(() => mkdtempSync(join(place, "trial"))))),
    (folder) => Effect.ignore(Effect.try(() => rmSync(folder, { recursive: true, force: true, maxRetries: 3 }))),
  ).pipe(
    Effect.map(
      (value): Runner => ({ ...runner, env: new Map(runner.env).set("TMPDIR", { value, origin: "launcher" }) }),
    ),
    Effect.orElseSucceed(() => runner),
  )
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
      ["boot cache", describeBootCache(runner, host) ?? ""],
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
