// What a runner's preload has told of its tasks. It changes with every task, so it is kept apart from the type's state,
// each change of which wakes the cycle.
import type { Report, ReportedOutcome, TaskNames } from "../../preload/reports.js"

/** `lost` is with its runner. */
export type Outcome = ReportedOutcome | "lost"

/** Why the launcher no longer listens to a runner's preload. */
export type Loss = "unfit" | "failed" | "closed" | "flood" | "nonsense"

/** What the launcher makes of the channel: the preload's reports, and its silences. */
export type News =
  | Exclude<Report, { _tag: "Beat" | "Registered" | "Unfit" | "Failed" }>
  | { readonly _tag: "Registered" | "Blocked" | "Resumed" }
  | { readonly _tag: "Lost"; readonly loss: Loss }

/** n8n's close codes: for a runner that has not answered, for a message that is too large, and for its own stop. */
export const CLOSE_CODES = { unresponsive: 1002, tooLarge: 1009, goingAway: 1001 }

/** Whether n8n has closed the connection over something that a task does. */
export const isHangUp = (code: number | undefined): boolean =>
  code === CLOSE_CODES.unresponsive || code === CLOSE_CODES.tooLarge

/** A runner that has computed sends its results before it reads that n8n has hung up. */
const JUST_ENDED_MS = 2000
const MAX_JUST_ENDED = 10

interface Task {
  readonly names: TaskNames
  readonly acceptedAt: number
}

/** What the preload says of a run's end. */
export interface Testimony {
  /** The tasks that have failed with the runner, the likeliest cause first. */
  readonly tasks: ReadonlyArray<TaskNames>
  /** The task whose error has ended the runner, if that is known. */
  readonly culprit: TaskNames | undefined
  readonly closeCode: number | undefined
}

export class Account {
  /** In the order in which their code started. */
  readonly #running = new Map<string, Task>()
  #justEnded: ReadonlyArray<{ readonly names: TaskNames; readonly at: number }> = []
  #culprit: TaskNames | undefined
  #closed: { readonly code: number; readonly at: number } | undefined

  get size(): number {
    return this.#running.size
  }

  /** The running tasks. The one whose code started last is the likeliest to hold the thread. */
  get tasks(): ReadonlyArray<TaskNames> {
    const all = [...this.#running.values()].map(({ names }) => names).reverse()
    const isNamed = ({ nodeName }: TaskNames): boolean => nodeName !== undefined
    return [...all.filter(isNamed), ...all.filter((names) => !isNamed(names))]
  }

  get testimony(): Testimony {
    const { code, at = 0 } = this.#closed ?? {}
    const unheard = this.#justEnded.filter((task) => isHangUp(code) && at - task.at < JUST_ENDED_MS)
    const byLikelihood = code === CLOSE_CODES.tooLarge ? unheard.toReversed() : unheard
    return {
      tasks: [...byLikelihood.map(({ names }) => names), ...this.tasks],
      culprit: this.#culprit,
      closeCode: code,
    }
  }

  accept(taskId: string, now: number): void {
    this.#running.set(taskId, { names: {}, acceptedAt: now })
  }

  name(taskId: string, names: TaskNames): void {
    const task = this.#running.get(taskId)
    if (task && this.#running.delete(taskId)) this.#running.set(taskId, { ...task, names })
  }

  /** Gives the task, unless it is unknown. */
  end(taskId: string, now: number): Task | undefined {
    const task = this.#running.get(taskId)
    this.#running.delete(taskId)
    if (task) this.#justEnded = [...this.#justEnded, { names: task.names, at: now }].slice(-MAX_JUST_ENDED)
    return task
  }

  blame(names: TaskNames | undefined): void {
    this.#culprit = names
  }

  close(code: number, now: number): void {
    this.#closed = { code, at: now }
  }

  /** Forgets the running tasks, and gives them. */
  clear(): ReadonlyArray<Task> {
    const tasks = [...this.#running.values()]
    this.#running.clear()
    return tasks
  }
}
