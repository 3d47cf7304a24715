// The verdict on a runner's allowed modules. The runner gives it, and its interpreter only explains, or stands in.
import * as Effect from "effect/Effect"
import { allowsTransitive, describeLacking, type Lists, listsOf, namedIn } from "../../advice/pythonModules.js"
import { interpreterOf } from "../../config/command.js"
import type { Finding } from "../../config/findings.js"
import type { Host } from "../../config/host.js"
import { namesIn, type Runner, valueFor } from "../../config/Runner.js"
import { NODE_BUILTIN, NODE_EXTERNAL, PYTHON_EXTERNAL, PYTHON_STDLIB } from "../../config/stockVariables.js"
import { VARIABLES } from "../../config/variables.js"
import { canImport, hasRunTasks, type Load, type Loads, type Plan } from "../tasks.js"
import {
  describePackages,
  explainModule,
  type Failure,
  hiddenCopies,
  isInNode,
  isMissing,
  LOADING_ONLY,
  type ModuleFacts,
  optionalModules,
  refusalOf,
  untriedCalls,
  untriedPackages,
} from "./explain.js"
import { askInterpreter } from "./interpreter.js"
import { type Calls, needsIn, type Rerun, refusalIn, tryCalls, widenUntilAccepted, withLists } from "./needs.js"

const LONGEST_LOAD_MS = 60_000

export interface ModuleReport {
  readonly interpreter: string | undefined
  readonly loaded: ReadonlyArray<string>
  /** The version and folder of each package among those. */
  readonly packages: ReadonlyArray<string>
  /** The folders in which the runner looks for modules. */
  readonly paths: ReadonlyArray<string>
  /** The modules whose everyday calls work. */
  readonly called: ReadonlyArray<string>
  /** Allowed and not installed, which is no fault. */
  readonly optional: ReadonlyArray<string>
  /** What a task may still be refused. */
  readonly untried: string | undefined
  readonly findings: ReadonlyArray<Finding>
}

interface Loading extends Omit<ModuleFacts, "language" | "allowsTransitive"> {
  readonly failures: ReadonlyArray<Failure>
  readonly calls: Calls
}

/** Every module that a runner's lists name. A module has the time that a task would have. */
export const planFor = (runner: Runner, host: Host): Plan => {
  const value = (name: string): string => valueFor(runner, name, host)
  const language = interpreterOf(runner) === "python" || runner.type === "python" ? "python" : "javascript"
  // Only the Python runner takes "*," for "*", and it refuses to start with "*" among names.
  const names =
    language === "python"
      ? namesIn([PYTHON_STDLIB, PYTHON_EXTERNAL].map(value).join()).filter((name) => name !== "*")
      : namesIn(
          [NODE_BUILTIN, NODE_EXTERNAL]
            .map(value)
            .filter((list) => list !== "*")
            .join(),
        )
  return {
    language,
    names,
    timeoutMs: Math.min(1000 * Number(value(VARIABLES.taskTimeoutText.name)) || LONGEST_LOAD_MS, LONGEST_LOAD_MS),
  }
}

/** The part of a plan that can be written as tasks. */
export const tasksOf = (plan: Plan): Plan => ({
  ...plan,
  names: plan.names.filter((name) => canImport(name, plan.language)),
})

/** The `missing` modules without which the runner refuses one of the others. */
const neededAmong = <R>(
  runner: Runner,
  { missing, others }: { readonly missing: ReadonlyArray<string>; readonly others: ReadonlyArray<string> },
  host: Host,
  rerun: Rerun<R>,
): Effect.Effect<ReadonlyArray<string>, never, R> =>
  Effect.gen(function* () {
    if (missing.length === 0 || others.length === 0) return []
    const own = listsOf(runner, host)
    const installed = (list: keyof Lists): ReadonlyArray<string> => own[list].filter((name) => !missing.includes(name))
    const { lists } = yield* widenUntilAccepted(
      { [PYTHON_STDLIB]: installed(PYTHON_STDLIB), [PYTHON_EXTERNAL]: installed(PYTHON_EXTERNAL) },
      (wider) => rerun(withLists(runner, wider), { names: others }),
    )
    return missing.filter((name) => namedIn(lists).includes(name))
  })

/** Whether wider lists may let a module load: it is there, and is not itself what the runner refuses. */
const mayBeMended = (load: Load): boolean => {
  const { name, complaint } = load
  if (name === undefined || complaint === undefined || load.isFatal || isMissing({ name, complaint })) return false
  return refusalIn(complaint) === undefined || needsIn([load]).length > 0
}

const byRunner = <R>(
  runner: Runner,
  plan: Plan,
  loads: Loads,
  host: Host,
  rerun: Rerun<R>,
): Effect.Effect<Loading, never, R> =>
  Effect.gen(function* () {
    const loaded = loads.flatMap(({ name, complaint }) => (name !== undefined && complaint === undefined ? name : []))
    const failed = plan.names.flatMap((name) => {
      const complaint = canImport(name, plan.language)
        ? loads.find((load) => load.name === name)?.complaint
        : `No module named '${name}'`
      return complaint === undefined ? [] : { name, complaint }
    })
    const missing = failed.filter(isMissing).map(({ name }) => name)
    const opinion = yield* askInterpreter(runner, { ...plan, names: missing }, loaded, host)
    if (plan.language !== "python") return { loaded, failures: failed, opinion, calls: { working: [], findings: [] } }
    const unloadable = loads.filter(mayBeMended)
    const isKnownOptional = optionalModules(plan.names, loaded, opinion)
    const doubtful = missing.filter((name) => !isKnownOptional(name))
    const others = [...loaded, ...unloadable.flatMap(({ name }) => name ?? [])]
    const needed = yield* neededAmong(runner, { missing: doubtful, others }, host, rerun)
    const calls = yield* tryCalls(runner, { loaded, unloadable }, host, rerun)
    return { loaded, failures: failed.filter(({ name }) => !needed.includes(name)), opinion, calls }
  })

const byInterpreter = (runner: Runner, plan: Plan, host: Host): Effect.Effect<Loading> =>
  Effect.gen(function* () {
    const isRefused = (name: string): boolean => {
      const list = valueFor(runner, isInNode(name) ? NODE_BUILTIN : NODE_EXTERNAL, host)
      return plan.language === "javascript" && list !== "*" && !namesIn(list).includes(name)
    }
    // The built-in runner's default comes with n8n and with its image.
    const isShipped = (name: string): boolean =>
      name === "moment" && runner.source !== "config file" && runner.env.get(NODE_EXTERNAL)?.origin === "default-env"
    const names = plan.names.filter((name) => !isRefused(name) && !isShipped(name))
    const opinion = yield* askInterpreter(runner, { ...plan, names }, names, host)
    const probed = opinion?.modules ?? []
    const failures = [
      ...plan.names.filter(isRefused).map((name) => ({ name, complaint: refusalOf(name) })),
      ...probed.flatMap(({ name, error }) => (error === undefined ? [] : { name, complaint: error })),
    ]
    const lacking = plan.language === "python" ? describeLacking(runner, host) : undefined
    return {
      loaded: probed.filter(({ error }) => error === undefined).map(({ name }) => name),
      failures,
      opinion,
      calls: { working: [], findings: lacking ? [{ level: "warn", message: lacking }] : [] },
    }
  })

/** `loads` are empty if the runner never made an offer. */
export const judgeModules = <R>(
  runner: Runner,
  plan: Plan,
  loads: Loads,
  host: Host,
  rerun: Rerun<R>,
): Effect.Effect<ModuleReport, never, R> =>
  Effect.gen(function* () {
    const refusal = loads[0]?.complaint
    const { loaded, failures, opinion, calls } = yield* hasRunTasks(loads)
      ? byRunner(runner, plan, loads, host, rerun)
      : byInterpreter(runner, plan, host)
    const { language } = plan
    const isPython = language === "python"
    const isOptional = optionalModules(plan.names, loaded, opinion)
    const optional = failures.filter((failure) => isPython && isMissing(failure) && isOptional(failure.name))
    const facts = { language, loaded, opinion, allowsTransitive: allowsTransitive(runner, host) }
    const findings = [
      ...failures.filter((failure) => !optional.includes(failure)).map((failure) => explainModule(failure, facts)),
      ...hiddenCopies(loaded, language, opinion),
      ...calls.findings,
      ...(isPython ? untriedPackages(runner, opinion, host) : []),
    ]
    if (loads[0]?.hasFailed) {
      findings.push({
        level: "error",
        message: `The runner took an empty task and failed it, with: ${refusal}. A warning above may give the cause.`,
      })
    } else if (refusal !== undefined) {
      const instead = opinion
        ? "So its modules were loaded with the bare interpreter, whose verdict may differ from a task's."
        : "Its command is not an interpreter with its script either, so no module was loaded."
      findings.push({
        level: "warn",
        message: `The runner would not run even an empty task of the trial's: ${refusal}. ${instead} Try a Code node in n8n.`,
      })
    }
    return {
      interpreter: opinion?.version,
      loaded,
      packages: describePackages(loaded, language, opinion),
      paths: [...new Set(opinion?.paths)].filter((path) => host.realPath(path) !== undefined),
      called: calls.working,
      optional: optional.map(({ name }) => name),
      untried: isPython ? untriedCalls(runner, host) : LOADING_ONLY,
      findings,
    }
  })
