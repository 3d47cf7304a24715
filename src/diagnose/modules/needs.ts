// Finds, on the runner itself, the allow-lists under which Python modules work. The runner refuses only the first
// module that is not allowed, so this takes rounds. Some modules are optional: they have to be allowed, but not
// installed.
import * as Effect from "effect/Effect"
import {
  allowsTransitive,
  completed,
  describeLists,
  type Lists,
  listsOf,
  type Need,
  namedIn,
  PYTHON_LISTS,
  withNeeds,
} from "../../advice/pythonModules.js"
import { type Finding, quoted } from "../../config/findings.js"
import type { Host } from "../../config/host.js"
import type { Runner } from "../../config/Runner.js"
import { PYTHON_EXTERNAL, PYTHON_STDLIB } from "../../config/stockVariables.js"
import type { Load, Loads, Plan } from "../tasks.js"
import { SAMPLES } from "./samples.js"

const MAX_ROUNDS = 20

/** Starts the runner once more with those lists, and has it load modules. */
type Attempt<R> = (lists: Lists) => Effect.Effect<Loads, never, R>

export const topOf = (name: string): string => name.replace(/\..*/s, "")

/** The top-level module that a task was refused over. Its name is empty for a package's import of its own parts. */
export const refusalIn = (complaint: string): Need | undefined => {
  const [, kind, module] =
    /Import of (standard library module|external package) '([^']*)' is disallowed/.exec(complaint) ?? []
  return module === undefined
    ? undefined
    : { name: topOf(module), list: kind === "external package" ? PYTHON_EXTERNAL : PYTHON_STDLIB }
}

/** The other modules that the tasks were refused over. */
export const needsIn = (loads: Loads): ReadonlyArray<Need> =>
  loads.flatMap(({ name = "", complaint = "" }) => {
    const refusal = refusalIn(complaint)
    return refusal?.name && refusal.name !== topOf(name) ? refusal : []
  })

export const withLists = (runner: Runner, lists: Lists): Runner => {
  const assignments = PYTHON_LISTS.map((list) => [list, { value: lists[list].join(), origin: "launcher" }] as const)
  return { ...runner, env: new Map([...runner.env, ...assignments]) }
}

/** Allows whatever the tasks are refused over, until they are refused no more. It gives the last lists and their result. */
export const widenUntilAccepted = <R>(
  lists: Lists,
  attempt: Attempt<R>,
  roundsLeft = MAX_ROUNDS,
): Effect.Effect<{ readonly lists: Lists; readonly loads: Loads }, never, R> =>
  Effect.flatMap(attempt(lists), (loads) => {
    const wider = withNeeds(lists, needsIn(loads))
    // A wrapper that sets the lists itself gives the same refusal again.
    const isSettled = namedIn(wider).length === namedIn(lists).length || roundsLeft === 1
    return isSettled ? Effect.succeed({ lists, loads }) : widenUntilAccepted(wider, attempt, roundsLeft - 1)
  })

/** The cause and the remedy of a refusal that names no module. */
export const OWN_PARTS = `this runner refuses the package's imports of its own parts, and no name allows those. Upgrade the runner, or set both ${PYTHON_EXTERNAL} and ${PYTHON_STDLIB} to "*", which lets a Code node use files and start programs.`

/** Starts a runner once more, for other tasks. */
export type Rerun<R> = (runner: Runner, tasks: Pick<Plan, "names" | "samples">) => Effect.Effect<Loads, never, R>

export interface Calls {
  /** The modules whose calls work under the runner's own lists. */
  readonly working: ReadonlyArray<string>
  readonly findings: ReadonlyArray<Finding>
}

const warning = (message: string): Finding => ({ level: "warn", message })

const failedIn = (loads: Loads): Loads => loads.filter(({ complaint }) => complaint !== undefined)

const namesOf = (loads: Loads): ReadonlyArray<string> => loads.flatMap(({ name }) => name ?? [])

const passingIn = (loads: Loads): ReadonlyArray<string> => {
  const failed = namesOf(failedIn(loads))
  return namesOf(loads).filter((name) => !failed.includes(name))
}

/** The runner's refusal goes on to repeat the whole list. */
const shortly = ({ complaint = "" }: Load): string => complaint.replace(/\.? Allowed (stdlib|external) .*|\.$/, "")

const describeUnmended = (load: Load): Finding => {
  const about = `Even with wider lists, ${quoted(load.name ?? "")} fails`
  return refusalIn(load.complaint ?? "")?.name === ""
    ? warning(`${about}, because ${OWN_PARTS}`)
    : warning(`${about} on this runner: ${shortly(load)}.`)
}

/**
 * Runs the everyday calls of the `loaded` modules. If any fails, or wider lists may mend the `unloadable` ones, it
 * finds the lists under which they work. A failure is only a warning, since the operator's Code nodes may never make
 * that call.
 */
export const tryCalls = <R>(
  runner: Runner,
  { loaded, unloadable }: { readonly loaded: ReadonlyArray<string>; readonly unloadable: Loads },
  host: Host,
  rerun: Rerun<R>,
): Effect.Effect<Calls, never, R> =>
  Effect.gen(function* () {
    const known = loaded.filter((name) => SAMPLES.has(name))
    const first = known.length === 0 ? [] : yield* rerun(runner, { names: known, samples: SAMPLES })
    const failed = failedIn(first).filter(({ name }) => name !== undefined)
    const working = passingIn(first)
    const findings = failed.map((load) =>
      warning(`Everyday calls of ${quoted(load.name ?? "")} fail on this runner: ${shortly(load)}.`),
    )
    const troubled = [...failed, ...unloadable]
    if (troubled.length === 0) return { working, findings }

    // The table only saves rounds, and mends the crashes that name no module.
    const own = listsOf(runner, host)
    const proposed = completed(withNeeds(own, needsIn(troubled)), allowsTransitive(runner, host))
    if (namedIn(proposed).length === namedIn(own).length) return { working, findings }
    const attempt = (lists: Lists): Effect.Effect<Loads, never, R> => {
      const added = namedIn(lists).filter((name) => SAMPLES.has(name) && !namedIn(own).includes(name))
      return rerun(withLists(runner, lists), { names: [...known, ...namesOf(unloadable), ...added], samples: SAMPLES })
    }
    const { lists, loads } = yield* widenUntilAccepted(proposed, attempt)
    const passing = passingIn(loads)
    const mended = namesOf(troubled).filter((name) => passing.includes(name))
    const stillFailing = failedIn(loads).map(describeUnmended)
    const advice = warning(`To mend ${mended.join(", ")}, ${describeLists(runner, own, lists)}`)
    return { working, findings: [...findings, ...stillFailing, ...(mended.length > 0 ? [advice] : [])] }
  })
