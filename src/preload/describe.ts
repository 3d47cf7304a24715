// The wording of what a preload tells. Names are a user's text, so they go to the log alone.

import { VARIABLES } from "../config/variables.js"
import type { Event, EventOf } from "../domain/Events.js"
import type { Testimony } from "../domain/Run.js"
import type { Line } from "../log/wording.js"
import type { Loss, Staleness, StrayKind, TaskNames } from "./reports.js"

const MAX_NAMED = 10
/** Lines with this topic are about different tasks, so several may come in a minute. */
export const TASK_TOPIC = "task"

const bare = (id: string): string => (/^[\w-]+$/.test(id) ? id : JSON.stringify(id))

/** `workflow "Orders" (id 7fQ2), node "Parse", execution 4711` */
const describeTask = ({ workflowId, workflowName, nodeName, executionId }: TaskNames): string => {
  const workflow = [workflowName && JSON.stringify(workflowName), workflowId && `(id ${bare(workflowId)})`].filter(
    Boolean,
  )
  const parts = [
    workflow.length > 0 && `workflow ${workflow.join(" ")}`,
    nodeName && `node ${JSON.stringify(nodeName)}`,
    executionId && `execution ${bare(executionId)}`,
  ]
  return parts.filter(Boolean).join(", ") || "a task whose names are not known"
}

/** A sentence that starts with a space, or nothing. */
export const describeTasks = (tasks: ReadonlyArray<TaskNames> = []): string => {
  if (tasks.length === 0) return ""
  const named = tasks.slice(0, MAX_NAMED).map(describeTask)
  const more = tasks.length > MAX_NAMED ? `; and ${tasks.length - MAX_NAMED} more` : ""
  return ` ${tasks.length === 1 ? "Its task" : "Its tasks, the likeliest cause first"}: ${named.join("; ")}${more}.`
}

export const describeTestimony = (testimony: Testimony | undefined): string =>
  (testimony?.culprit ? ` The cause is ${describeTask(testimony.culprit)}.` : "") + describeTasks(testimony?.tasks)

const STRAYS: Readonly<Record<Exclude<StrayKind, "fatal">, readonly [what: string, remedy: string]>> = {
  thrown: ["A Code node threw in a timer or a callback, so its task has failed", "Catch the error there."],
  late: [
    "A Code node threw in a timer or a callback after it had returned, and nothing has failed",
    "Clear the timer before the node returns.",
  ],
  rejected: [
    "A Code node did not await a promise that failed, so its execution may succeed regardless",
    "Look for a missing await, as in forEach(async ...).",
  ],
}

export const strayError = ({ kind, text, names }: EventOf<"StrayError">): Array<Line> => {
  // The line about the runner's end tells of it.
  if (kind === "fatal") return []
  const error = `The error: ${JSON.stringify(text)}.`
  if (names === undefined)
    return [["warn", `A promise that belongs to no task has failed in the runner. ${error}`, TASK_TOPIC]]
  const [what, remedy] = STRAYS[kind]
  return [["warn", `${what}: ${describeTask(names)}. ${error} ${remedy}`, TASK_TOPIC]]
}

const ALLOW_LONGER =
  "To allow longer ones, raise N8N_RUNNERS_TASK_TIMEOUT on the launcher as well as on n8n: the shorter of the two counts."

export const taskEnded = ({ outcome, names }: EventOf<"TaskEnded">): Array<Line> =>
  outcome === "timeout" ? [["warn", `A task timed out: ${describeTask(names)}. ${ALLOW_LONGER}`, TASK_TOPIC]] : []

export const longBlock = ({ pid, ms, tasks }: EventOf<"LongBlock">): Line => [
  "warn",
  `The runner (pid ${pid}) has been blocked for ${ms / 1000} s.${describeTasks(tasks)} Code that computes without a pause does this, so split that work into smaller tasks.`,
  TASK_TOPIC,
]

const LOSSES: Readonly<Record<Loss, string>> = {
  unfit: "is not of a version or a shape that the preload knows",
  failed: "has met a bug in the preload",
  closed: "has closed the preload's channel",
  flood: "has flooded the preload's channel",
  nonsense: "has written nonsense to the preload's channel",
}

export const preloadLost = ({ pid, loss }: EventOf<"PreloadLost">): Line => {
  const text = `The runner (pid ${pid}) ${LOSSES[loss]}, so it is supervised from outside, and its tasks go unnamed`
  return loss === "unfit"
    ? ["info", text, "unfit"]
    : ["warn", `${text}. If this recurs, set ${VARIABLES.preload.name}=false.`, "preload"]
}

/** The tasks that an event's lines name. */
export const tasksNamedBy = (event: Event): ReadonlyArray<TaskNames> => {
  if ("names" in event) return event.names ? [event.names] : []
  if ("tasks" in event) return event.tasks?.slice(0, MAX_NAMED) ?? []
  const { culprit, tasks = [] } = (event._tag === "RunEnded" && event.run.testimony) || {}
  const others = tasks.filter((task) => JSON.stringify(task) !== JSON.stringify(culprit))
  return [...(culprit ? [culprit] : []), ...others].slice(0, MAX_NAMED)
}

const WHY_STALE: Readonly<Record<Staleness, string>> = {
  damaged: "is damaged or can't be read",
  "other launcher": "was made by another version of the launcher",
  "other node": "was made for another Node",
  "other runner": "was made for another runner",
  "other flags": "was made for other flags",
  "changed files": "was made before Node, the runner or a package changed",
}

export const staleCache = (staleness: Staleness): string =>
  `The boot cache ${WHY_STALE[staleness]}, so the runner boots more slowly, without it. Run task-runner-launcher --prepare, as the owner of the launcher's folder.`
