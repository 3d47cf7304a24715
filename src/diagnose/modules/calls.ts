// Runs the everyday calls of a Python runner's allowed modules. If any fails, it finds the lists under which they work.
// A failure is only a warning, since the operator's Code nodes may never make that call.
import * as Effect from "effect/Effect"
import { type Finding, quoted } from "../../config/findings.js"
import type { Host } from "../../config/host.js"
import {
  allowsTransitive,
  completed,
  describeLists,
  type Lists,
  listsOf,
  namedIn,
  withNeeds,
} from "../../config/runners/pythonModules.js"
import type { Runner } from "../../config/runners/runner.js"
import type { Load, Loads, Plan } from "../runTasks.js"
import { OWN_PARTS } from "./explain.js"
import { needsIn, refusalIn, widenUntilAccepted, withLists } from "./needs.js"
import { SAMPLES } from "./samples.js"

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

/** `loaded` are the modules that load under the runner's own lists, and `unloadable` those that wider lists may mend. */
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
