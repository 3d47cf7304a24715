// What a Python package imports by name as it loads. The runner refuses only the first such module that is not allowed,
// and some are optional: they have to be allowed although they are not installed.
import * as Effect from "effect/Effect"
import type { Host } from "../../config/host.js"
import { namesIn, PYTHON_EXTERNAL, PYTHON_STDLIB, valueFor } from "../../config/runners/allowLists.js"
import type { Runner } from "../../config/runners/runner.js"
import type { Loads } from "../runTasks.js"

const MAX_ROUNDS = 10

/** A top-level module that the runner has refused, and the list in which it looked. */
export interface Refusal {
  readonly module: string
  readonly list: string
}

/** A refusal while that allowed module was loading. */
export interface Need extends Refusal {
  readonly by: string
}

/** Starts a runner once more, to load those modules. */
export type Rerun<R> = (runner: Runner, names: ReadonlyArray<string>) => Effect.Effect<Loads, never, R>

export const topOf = (name: string): string => name.replace(/\..*/s, "")

export const refusalIn = (complaint: string): Refusal | undefined => {
  const [, kind, module] =
    /Import of (standard library module|external package) '([^']+)' is disallowed/.exec(complaint) ?? []
  return module === undefined
    ? undefined
    : { module: topOf(module), list: kind === "external package" ? PYTHON_EXTERNAL : PYTHON_STDLIB }
}

export const needsIn = (loads: Loads): ReadonlyArray<Need> =>
  loads.flatMap(({ name = "", complaint = "" }) => {
    const refusal = refusalIn(complaint)
    return refusal && refusal.module !== topOf(name) ? { ...refusal, by: name } : []
  })

/** Takes `missing` off the lists, and then allows whatever `names` are refused over, until they are refused no more. */
export const findNeeds = <R>(
  runner: Runner,
  { names, missing }: { readonly names: ReadonlyArray<string>; readonly missing: ReadonlyArray<string> },
  host: Host,
  rerun: Rerun<R>,
): Effect.Effect<ReadonlyArray<Need>, never, R> =>
  Effect.gen(function* () {
    const needs: Array<Need> = []
    for (let round = 0, left = names; left.length > 0 && round < MAX_ROUNDS; round++) {
      const env = new Map(runner.env)
      for (const list of [PYTHON_STDLIB, PYTHON_EXTERNAL]) {
        const kept = namesIn(valueFor(runner, list, host)).filter((name) => !missing.includes(name))
        const added = needs.filter((need) => need.list === list).map(({ module }) => module)
        env.set(list, { value: [...kept, ...added].join(), origin: "launcher" })
      }
      // A wrapper that sets the lists itself gives the same refusal again.
      const fresh = needsIn(yield* rerun({ ...runner, env }, left)).filter(
        ({ module }) => !needs.some((need) => need.module === module),
      )
      needs.push(...fresh)
      left = fresh.map(({ by }) => by)
    }
    return needs
  })
