// What a runner's preload has told of its tasks. It changes with every task, so it is kept apart from the type's state,
// each change of which wakes the cycle.

import { CLOSE_CODES, isHangUp, type Testimony } from "../domain/Run.js"
import type { TaskNames } from "./reports.js"

/** A runner that has computed sends its results before it reads that n8n has hung up. */
const JUST_ENDED_MS = 2000
const MAX_JUST_ENDED = 10

interface RunningTask {
  readonly names: TaskNames
  readonly acceptedAt: number
}

export class Account {
  /** In the order in which their code started. */
  readonly #running = new Map<string, RunningTask>()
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
  end(taskId: string, now: number): RunningTask | undefined {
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
  clear(): ReadonlyArray<RunningTask> {
    const tasks = [...this.#running.values()]
    this.#running.clear()
    return tasks
  }
}
