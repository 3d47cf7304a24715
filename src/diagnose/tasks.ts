// The trial's tasks: what each is, how it is given to a runner, and how its answer is read.

import { randomUUID } from "node:crypto"
import * as Effect from "effect/Effect"
import * as Option from "effect/Option"
import { firstOf } from "../lib/effects.js"
import { describeExit } from "../log/wording.js"
import type { RunnerHandle } from "../runner/RunnerHandle.js"
import type { Answer, Offer } from "./trialBroker.js"

export type Language = "javascript" | "python"

interface Task {
  readonly settings: object
  /** Only running the code puts this together, so a runner that echoes its task gives no proof. */
  readonly proof: string
}

/** Any other name is no import statement, and must not become code. */
export const canImport = (name: string, language: Language): boolean =>
  language === "javascript" || /^[\p{ID_Start}_]\p{ID_Continue}*(\.[\p{ID_Start}_]\p{ID_Continue}*)*$/u.test(name)

/** A Code node that loads one module, or none, and then makes those calls. */
export const taskFor = (language: Language, name?: string, calls = ""): Task => {
  const head = randomUUID()
  const tail = randomUUID()
  const load = language === "python" ? `import ${name}\n` : `require(${JSON.stringify(name)});\n`
  const code = `${name === undefined ? "" : load}${calls}\nreturn [{ "json": { "proof": "${head}" + "${tail}" } }]`
  const settings = { code, nodeMode: "runOnceForAllItems", workflowMode: "manual", continueOnFail: false, items: [] }
  return { settings, proof: head + tail }
}

/** The runner's words on a task that has failed. Undefined if the answer holds the proof. */
export const complaintIn = (answer: Answer, { proof }: Task): string | undefined => {
  if ("data" in answer)
    return JSON.stringify(answer.data)?.includes(proof) ? undefined : "its result was not the code's"
  const { message, description }: { message?: unknown; description?: unknown } = Object(answer.error)
  const parts = [message, description].filter((part) => typeof part === "string" && part !== "")
  return parts.map((part) => String(part).trim().split("\n")[0]?.slice(0, 300)).join(": ") || "it gave no reason"
}

const EMPTY_TASK_MS = 10_000

export interface Plan {
  readonly language: Language
  readonly names: ReadonlyArray<string>
  /** For some of those modules, the code to run once the module has loaded. */
  readonly samples?: ReadonlyMap<string, string>
  /** The time for one module to load. */
  readonly timeoutMs: number
}

/** What came of one task. The first has no module. */
export interface Load {
  readonly name: string | undefined
  /** The runner's words on a failure. Undefined if the task worked. */
  readonly complaint: string | undefined
  /** The runner has ended or hangs, so no task follows. */
  readonly isFatal: boolean
  /** The runner has answered with an error. */
  readonly hasFailed?: boolean
}

export type Loads = ReadonlyArray<Load>

/** Whether the runner has run the empty task, so that its answers count. */
export const hasRunTasks = (loads: Loads): boolean => loads.length > 0 && loads[0]?.complaint === undefined

/** Gives a runner an empty task and, if it runs that, one for each module. `first` is an offer that it has made. */
export const runTasks = (
  { language, names, samples, timeoutMs }: Plan,
  handle: RunnerHandle,
  first: Offer,
  nextOffer: Effect.Effect<Offer>,
): Effect.Effect<Loads> =>
  Effect.gen(function* () {
    const unused = [first]
    const takeOffer = Effect.suspend(() => Effect.orElse(Option.fromNullable(unused.pop()), () => nextOffer))
    const answerTo = (task: Task): Effect.Effect<Answer> =>
      Effect.gen(function* () {
        const offer = yield* takeOffer
        const answer = yield* offer.accept(task.settings)
        return answer === undefined ? yield* answerTo(task) : answer
      })
    const load = (name: string | undefined, withinMs: number): Effect.Effect<Load> => {
      const task = taskFor(language, name, name && samples?.get(name))
      const fatal = (complaint: string): Load => ({ name, complaint, isFatal: true })
      return firstOf({
        answered: Effect.map(
          answerTo(task),
          (answer): Load => ({
            name,
            complaint: complaintIn(answer, task),
            isFatal: false,
            hasFailed: "error" in answer,
          }),
        ),
        ended: Effect.map(handle.exit, (status) => fatal(`the runner ended with ${describeExit(status)}`)),
        late: Effect.as(Effect.sleep(withinMs), fatal(`the runner gave no answer in ${withinMs / 1000} s`)),
      })
    }

    const emptyLoad = yield* load(undefined, EMPTY_TASK_MS)
    const loads = [emptyLoad]
    for (const name of hasRunTasks(loads) ? names : []) {
      const next = yield* load(name, timeoutMs)
      loads.push(next)
      if (next.isFatal) break
    }
    return loads
  })
