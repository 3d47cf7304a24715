// Which lines reach the log. A lasting trouble is logged once, and then once a minute, or as soon as it becomes a
// warning.
import * as Effect from "effect/Effect"
import type * as Scope from "effect/Scope"
import type { BrokerTarget } from "../config/readSettings.js"
import type { FaultKind } from "../domain/BrokerFault.js"
import { isMomentary } from "../domain/decide.js"
import { type Backlog, type Event, type Events, subscribe } from "../domain/Events.js"
import { FIXED } from "../domain/policy.js"
import { about, logAt } from "../log/Log.js"
import type { Line } from "../log/wording.js"
import { TASK_TOPIC, tasksNamedBy } from "../preload/describe.js"
import { BACKLOG_TOPIC } from "./describeBacklog.js"
import { describeEvent } from "./describeEvent.js"
import { explain, listedTarget } from "./describeFault.js"

const REPEAT_MS = 60_000
const NEVER_REPEATED = ["memory", "unfit", "stale cache"]
const TASK_LINES_A_MINUTE = 20
/** A new connection, offer or launch shows that these troubles are over. Others can follow every one. */
const ENDED_BY_PROGRESS: ReadonlyArray<FaultKind | "unavailable" | "health"> = [
  "unknown-host",
  "refused",
  "timed-out",
  "reset",
  "tls",
  "untrusted",
  "wrong-service",
  "wrong-token",
  "grant-refused",
  "server-error",
  "unavailable",
  "health",
]

/** When each topic's minute began, and how often and at which level it was logged, for one type at one broker. */
type Topics = Map<string, { readonly at: number; readonly level: Line[0]; readonly times: number }>

const backlogTopicsIn = (topics: Topics): ReadonlyArray<string> =>
  [...topics.keys()].filter((topic) => topic.startsWith(BACKLOG_TOPIC))

/** Whether runners are being added for the tasks as quickly as they can be, with nothing in the way. */
const isBeingServed = ({ crashes, decision }: Backlog): boolean => {
  if (crashes > 0) return false
  if (decision._tag !== "Wait") return decision._tag === "Offer" || decision.obstacle === undefined
  const { reason } = decision
  return isMomentary(reason) || (reason._tag === "Booting" && !reason.isOverdue)
}

/** A backlog's obstacle often changes in the first seconds. Once tasks are in danger, each new one is logged at once. */
const isTooYoung = (backlog: Extract<Event, { _tag: "Backlog" }>, topics: Topics): boolean => {
  const { warnAfterMs, unreadyAfterMs, longestGapMs } = FIXED
  if (backlogTopicsIn(topics).length > 0) return backlog.ageMs < unreadyAfterMs
  // No offer is made during a boot, so the next chance to warn may be a whole boot away.
  const hasTimeForBoot = backlog.waitedMs + longestGapMs < unreadyAfterMs
  return backlog.ageMs < warnAfterMs || (isBeingServed(backlog) && hasTimeForBoot)
}

const isRepeat = ([level, , topic]: Line, topics: Topics, now: number): boolean => {
  const last = topic === undefined ? undefined : topics.get(topic)
  if (topic === undefined || last === undefined) return false
  if (topic === TASK_TOPIC && last.times < TASK_LINES_A_MINUTE) return false
  const hasBecomeWarning = last.level === "info" && level !== "info"
  return !hasBecomeWarning && (NEVER_REPEATED.includes(topic) || now - last.at < REPEAT_MS)
}

const noteLogged = ([level, , topic]: Line, topics: Topics, now: number): void => {
  if (topic === undefined) return
  const last = topics.get(topic)
  const isSameMinute = last?.level === level && now - last.at < REPEAT_MS
  topics.set(topic, isSameMinute ? { ...last, times: last.times + 1 } : { at: now, level, times: 1 })
}

/** The topics whose trouble an event shows to be over. */
const topicsEndedBy = (event: Event, topics: Topics): ReadonlyArray<string> => {
  if (event._tag === "Connected" || event._tag === "Offering" || event._tag === "Launched") return ENDED_BY_PROGRESS
  return event._tag === "BacklogEnded" ? backlogTopicsIn(topics) : []
}

/** Gives a filter for the lines of each event, which remembers what it has let through. */
const makeThrottle = (): ((event: Event, lines: ReadonlyArray<Line>, now: number) => ReadonlyArray<Line>) => {
  const byBroker = new Map<string | undefined, Map<string | undefined, Topics>>()
  let loggedMemoryKills = 0

  const topicsOf = ({ broker, runnerType }: Event): Topics => {
    const byType = byBroker.get(broker) ?? new Map<string | undefined, Topics>()
    const topics: Topics = byType.get(runnerType) ?? new Map()
    byBroker.set(broker, byType.set(runnerType, topics))
    return topics
  }

  const isNews = (event: Event, topics: Topics): boolean => {
    if (event._tag === "MemoryKill") return event.kills > loggedMemoryKills
    if (event._tag === "Backlog") return !isTooYoung(event, topics)
    return event._tag !== "BacklogEnded" || backlogTopicsIn(topics).length > 0
  }

  return (event, lines, now) => {
    const topics = topicsOf(event)
    if (!isNews(event, topics)) return []
    if (event._tag === "MemoryKill") loggedMemoryKills = event.kills
    if (event._tag === "BrokerForgotten") byBroker.delete(event.broker)
    for (const topic of topicsEndedBy(event, topics)) topics.delete(topic)
    const due = lines.filter((line) => !isRepeat(line, topics, now))
    for (const line of due) noteLogged(line, topics, now)
    return due
  }
}

const showsAnswer = (event: Event): boolean =>
  event._tag === "Connected" || (event._tag === "BrokerFaulted" && event.fault.kind === "wrong-token")

/** Gives the lines that each event adds to the log. `single` is the broker of an event that names none. */
export const makeWording = (single: BrokerTarget): ((event: Event, now: number) => ReadonlyArray<Line>) => {
  const throttled = makeThrottle()
  /** The brokers that have ever answered. A later fault of theirs is not blamed on their address. */
  const answered = new Set<string | undefined>()
  return (event, now) => {
    const { broker } = event
    if (showsAnswer(event)) answered.add(broker)
    if (event._tag === "BrokerForgotten") answered.delete(broker)
    const lines = describeEvent(event, (fault) =>
      explain(fault, broker === undefined ? single : listedTarget(broker), answered.has(broker)),
    )
    return throttled(event, lines, now)
  }
}

/** Logs every event until the scope closes. */
export const logEvents = (broker: BrokerTarget): Effect.Effect<void, never, Events | Scope.Scope> =>
  Effect.suspend(() => {
    const linesFor = makeWording(broker)
    return subscribe((event) => {
      const lines = linesFor(event, performance.now())
      return lines.length === 0
        ? Effect.void
        : about(
            Effect.forEach(lines, ([level, message]) => logAt(level, message)),
            { ...event, tasks: tasksNamedBy(event) },
          )
    })
  })
