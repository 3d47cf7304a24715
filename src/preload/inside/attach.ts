// Wraps the two methods through which all of the runner's messages pass.

import { AsyncLocalStorage } from "node:async_hooks"
import type { EventEmitter } from "node:events"
import {
  BEAT_MS,
  MAX_ERROR_LENGTH,
  MAX_NAME_LENGTH,
  type ReportedOutcome,
  type StrayKind,
  type TaskNames,
} from "../reports.js"
import { Offers } from "./offers.js"
import type { Reporter } from "./reporter.js"

/** No offer is made while a task waits for its settings or its data, but for this many beats at most. */
const PATIENCE_BEATS = 3
/** A timer that throws can repeat for ever. */
const MAX_STRAYS_OF_A_TASK = 10
const TIMED_OUT = /^(Task|Script) execution timed out/

/** The parts of the wire protocol that are read here. */
interface WireMessage {
  readonly type: string
  readonly taskId?: string
  readonly offerId?: string
  readonly taskType?: string
  readonly validFor?: number
  readonly reason?: string
  readonly error?: unknown
  readonly data?: {
    readonly workflow?: { readonly id?: unknown; readonly name?: unknown }
    readonly node?: { readonly name?: unknown }
    readonly additionalData?: { readonly executionId?: unknown }
  }
}

export interface TaskRunner extends EventEmitter {
  readonly ws?: EventEmitter
  onMessage: (message: WireMessage) => unknown
  send: (message: object) => unknown
  sendOffers: () => unknown
}

interface OpenTask {
  readonly id: string
  names: TaskNames
  /** The beats for which it may still hold back offers. It is 0 once its code has started. */
  patience: number
  strays: number
}

/** An error from task code may be anything, and may throw when it is read. */
const textIn = (read: () => unknown): string => {
  try {
    const value = read()
    return value === undefined || value === null ? "" : String(value)
  } catch {
    return ""
  }
}

/** The error as n8n shows that of a task. */
const plainError = (error: unknown): { readonly message: string; readonly stack: string } => {
  const stack = textIn(() => Object(error).stack)
  const words = textIn(() => Object(error).message ?? error) || "Unknown error"
  const line = /evalmachine\.<anonymous>:(\d+):/.exec(stack)?.[1]
  return { message: words.slice(0, MAX_ERROR_LENGTH - 20) + (line ? ` [line ${line}]` : ""), stack }
}

/** The last mode on the command line counts, or else the last in NODE_OPTIONS. */
const rejectionMode = (): string | undefined => {
  const options = [process.env.NODE_OPTIONS, ...process.execArgv].join(" ")
  return [...options.matchAll(/--unhandled[-_]rejections[= ]+"?([\w-]+)/g)].at(-1)?.[1]
}

interface StrayHandlers {
  /** Gives whether the error is dealt with. */
  readonly onThrow: (error: unknown) => boolean | undefined
  readonly onRejection: (error: unknown) => void
  readonly onFatal: (error: unknown) => void
}

/**
 * Hears of errors that task code leaves uncaught, in the context of the callback that threw. A lasting listener would
 * keep the runner alive through all of them, so one is added only in time.
 */
const watchForStrays = ({ onThrow, onRejection, onFatal }: StrayHandlers): void => {
  process.on("uncaughtExceptionMonitor", (error, origin) => {
    if (origin === "uncaughtException" && onThrow(error)) process.once("uncaughtException", () => {})
    else if (process.listenerCount("uncaughtException") === 0) onFatal(error)
  })
  // In other modes, a listener would overrule the operator's choice.
  if (rejectionMode() === "warn") process.on("unhandledRejection", onRejection)
}

const short = (name: unknown): string | undefined =>
  typeof name === "string" || typeof name === "number" ? String(name).slice(0, MAX_NAME_LENGTH) : undefined

const taskNamesIn = ({ data }: WireMessage): TaskNames => ({
  workflowId: short(data?.workflow?.id),
  workflowName: short(data?.workflow?.name),
  nodeName: short(data?.node?.name),
  executionId: short(data?.additionalData?.executionId),
})

/** Gives the way to retire the runner. `onBooted` is called before its first offer. */
export const attach = (prototype: TaskRunner, channel: Reporter, onBooted: () => void): (() => void) => {
  const { onMessage, send } = prototype
  const { report } = channel
  const offers = new Offers()
  const tasks = new Map<string | undefined, OpenTask>()
  const context = new AsyncLocalStorage<OpenTask>()
  /** Undefined until n8n has registered it. */
  let runner: TaskRunner | undefined
  let phase: "serving" | "retiring" | "left" | "broken" = "serving"
  /** The task whose acceptance is being passed on under one of the runner's own offers. */
  let exchanged: string | undefined

  /** After an error of its own, the preload stands aside for good. The runner's next offers then go out as they are. */
  const guarded =
    <Args extends ReadonlyArray<unknown>, Result>(work: (...args: Args) => Result) =>
    (...args: Args): Result | undefined => {
      try {
        return phase === "broken" ? undefined : work(...args)
      } catch {
        phase = "broken"
        report({ _tag: "Failed" })
        return undefined
      }
    }

  const offerOrLeave = guarded((): void => {
    if (runner === undefined) return
    if (phase === "retiring" && tasks.size === 0 && offers.haveExpired) {
      phase = "left"
      if (!runner.emit("runner:reached-idle-timeout")) process.exit(0)
    }
    if (phase !== "serving" || [...tasks.values()].some(({ patience }) => patience > 0)) return
    runner.sendOffers()
    const offer = offers.next()
    if (offer) send.call(runner, offer)
  })

  const beat = guarded((): void => {
    report({ _tag: "Beat" })
    offers.takeTurn()
    for (const task of tasks.values()) task.patience = Math.max(0, task.patience - 1)
    offerOrLeave()
  })

  const end = ({ taskId }: WireMessage, outcome: ReportedOutcome): void => {
    if (taskId === undefined || !tasks.delete(taskId)) return
    report({ _tag: "Ended", taskId, outcome })
    setImmediate(offerOrLeave)
  }

  /** The runner would wait 250 ms. A signal that comes before its handlers would end it, and its first task. */
  const offerFirst = (triesLeft: number): void => {
    if (process.listenerCount("SIGTERM") > 0) offerOrLeave()
    else if (triesLeft > 0) setTimeout(offerFirst, 1, triesLeft - 1).unref()
  }

  const begin = (registered: TaskRunner): void => {
    runner = registered
    onBooted()
    report({ _tag: "Registered" })
    registered.ws?.prependListener("close", (code: number) => report({ _tag: "Closed", code }))
    setInterval(beat, BEAT_MS).unref()
    setImmediate(offerFirst, BEAT_MS)
  }

  /** Gives the message as the runner is to get it. */
  const hear = guarded((from: TaskRunner, message: WireMessage): WireMessage => {
    const task = tasks.get(message.taskId)
    switch (message.type) {
      case "broker:runnerregistered":
        if (runner === undefined) begin(from)
        break
      case "broker:taskofferaccept": {
        from.sendOffers()
        const offerId = offers.exchange(message.offerId ?? "")
        exchanged = offerId && message.taskId
        return offerId ? { ...message, offerId } : message
      }
      case "broker:tasksettings":
      case "broker:taskdataresponse":
      case "broker:nodetypes":
        if (task === undefined) break
        if (message.type === "broker:taskdataresponse") {
          task.names = taskNamesIn(message)
          report({ _tag: "Named", taskId: task.id, names: task.names })
        }
        // By the next turn its code has started, or it has asked for more.
        task.patience = 0
        setImmediate(offerOrLeave)
        break
      case "broker:taskcancel":
        end(message, TIMED_OUT.test(message.reason ?? "") ? "timeout" : "cancelled")
        break
      case "broker:drain":
        offers.dropHeld()
    }
    return message
  })

  const holdsBack = guarded(({ type, offerId = "", taskType = "", validFor = 0 }: WireMessage): boolean => {
    if (type !== "runner:taskoffer" || runner === undefined) return false
    offers.hold(offerId, taskType, validFor)
    return true
  })

  const noteSent = guarded((message: WireMessage): void => {
    const { taskId = "" } = message
    const task = tasks.get(taskId)
    switch (message.type) {
      case "runner:taskaccepted":
        tasks.set(taskId, { id: taskId, names: {}, patience: PATIENCE_BEATS, strays: 0 })
        report({ _tag: "Accepted", taskId })
        break
      case "runner:taskrejected":
        // A runner that refuses its own offer is on its way out.
        if (taskId === exchanged) offers.dropHeld()
        break
      case "runner:taskdatarequest":
      case "runner:nodetypesrequest":
        if (task) task.patience = PATIENCE_BEATS
        break
      case "runner:taskdone":
        end(message, "success")
        break
      case "runner:taskerror":
        end(message, TIMED_OUT.test(plainError(message.error).message) ? "timeout" : "error")
    }
  })

  const reportStray = guarded((kind: StrayKind, error: unknown): void => {
    const task = context.getStore()
    if (task && kind !== "fatal" && ++task.strays > MAX_STRAYS_OF_A_TASK) return
    const text = plainError(error).message
    if (channel.isOpen()) report({ _tag: "Stray", kind, text, names: task?.names })
    else console.error(`Nothing caught this error: ${text}`)
  })

  /** Fails the task that threw, if it still runs. */
  const contain = guarded((error: unknown): boolean => {
    const task = context.getStore()
    if (task === undefined || runner === undefined) return false
    const isRunning = tasks.has(task.id)
    reportStray(isRunning ? "thrown" : "late", error)
    if (isRunning) {
      runner.send({ type: "runner:taskerror", taskId: task.id, error: plainError(error) })
      runner.onMessage({ type: "broker:taskcancel", taskId: task.id, reason: "It threw an error that nothing caught" })
    }
    return true
  })

  prototype.onMessage = function (this: TaskRunner, message) {
    const passed = hear(this, message) ?? message
    const task = passed?.type === "broker:tasksettings" ? tasks.get(passed.taskId) : undefined
    return task ? context.run(task, () => onMessage.call(this, passed)) : onMessage.call(this, passed)
  }
  prototype.send = function (this: TaskRunner, message) {
    if (holdsBack(message as WireMessage)) return undefined
    const result = send.call(this, message)
    noteSent(message as WireMessage)
    return result
  }
  watchForStrays({
    onThrow: contain,
    onRejection: (error) => reportStray("rejected", error),
    onFatal: (error) => reportStray("fatal", error),
  })

  return guarded((): void => {
    // It has made no offer yet, so it has no task.
    if (runner === undefined) process.exit(0)
    if (phase === "serving") phase = "retiring"
    offerOrLeave()
  })
}
