// Finds, on the runner itself, the allow-lists under which Python modules work. The runner refuses only the first module
// that is not allowed, so this takes rounds. Some modules are optional: they have to be allowed, but not installed.
import * as Effect from "effect/Effect"
import { PYTHON_EXTERNAL, PYTHON_STDLIB } from "../../config/runners/allowLists.js"
import { type Lists, type Need, namedIn, PYTHON_LISTS, withNeeds } from "../../config/runners/pythonModules.js"
import type { Runner } from "../../config/runners/runner.js"
import type { Loads } from "../runTasks.js"

const MAX_ROUNDS = 20

/** Starts the runner once more with those lists, and has it load modules. */
export type Attempt<R> = (lists: Lists) => Effect.Effect<Loads, never, R>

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
