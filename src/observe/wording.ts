import * as Effect from "effect/Effect"
import type * as Scope from "effect/Scope"
import { remedyFor } from "../domain/causes.js"
import { type Event, type Events, subscribe } from "../domain/Events.js"
import type { BrokerFault, BrokerTarget, FaultKind } from "../domain/faults.js"
import { UNREADY_AFTER_MS, WARN_AFTER_MS } from "../domain/waiting.js"
import { about, logAt } from "../log/logger.js"
import { describeBug } from "./bug.js"
import { describeBacklog, isBeingServed, obstacleOf } from "./describeBacklog.js"
import { explain, listedTarget } from "./describeFault.js"
import { describeFleet } from "./describeFleet.js"
import { describeStop } from "./describeStop.js"
import {
  crashedServing,
  crashLoop,
  describeLastWords,
  endedWithBroker,
  failedCheck,
  type Line,
  memoryKill,
  PROCESS_LIMIT_HIT,
  quote,
  runEnded,
  writtenOff,
} from "./runs.js"

const REPEAT_MS = 60_000
/** A new connection, offer or launch shows that these are over. Other troubles can follow every one. */
const ENDED_BY_PROGRESS: ReadonlyArray<FaultKind | "unavailable" | "health"> = [
  "unknown-host",
  "refused",
  "timed-out",
  "reset",
  "tls",
  "wrong-service",
  "wrong-token",
  "grant-refused",
  "server-error",
  "unavailable",
  "health",
]

interface Told {
  readonly at: number
  readonly level: Line[0]
}

/** What the log has said of one broker, or of none in particular. */
interface Said {
  /** When each lasting trouble was last logged. */
  readonly byType: Map<string | undefined, Map<string, Told>>
  hasAnswered: boolean
}

/** Words each event for the log. Monitors match some of these texts: docs/monitoring.md lists the ones that stay. */
export const makeWording = (single: BrokerTarget): ((event: Event, now: number) => Array<Line>) => {
  const byBroker = new Map<string | undefined, Said>()
  let memoryKills = 0

  return (event, now) => {
    const here = byBroker.get(event.broker) ?? { byType: new Map(), hasAnswered: false }
    const said: Map<string, Told> = here.byType.get(event.runnerType) ?? new Map()
    byBroker.set(event.broker, here)
    here.byType.set(event.runnerType, said)
    /** A lasting trouble is logged once, and then once a minute, or as soon as it has become a warning. */
    const sparingly = (topic: string, line: Line, everyMs = REPEAT_MS): Array<Line> => {
      const last = said.get(topic)
      if (last && now - last.at < everyMs && (last.level !== "info" || line[0] === "info")) return []
      said.set(topic, { at: now, level: line[0] })
      return [line]
    }
    // Listed brokers come and go, so their absence is no alarm at first.
    const alarm = event.broker !== undefined && "isTransient" in event && event.isTransient ? "info" : "warn"
    const explanationOf = (fault: BrokerFault): string =>
      explain(fault, event.broker === undefined ? single : listedTarget(event.broker), here.hasAnswered)
    const explained = (fault: BrokerFault): Array<Line> => sparingly(fault.kind, [alarm, explanationOf(fault)])
    const backlogTopics = (): Array<string> => [...said.keys()].filter((topic) => topic.startsWith("backlog "))
    const troubleIsOver = (): void => {
      for (const topic of ENDED_BY_PROGRESS) said.delete(topic)
    }

    switch (event._tag) {
      case "Notice":
        return [["info", event.message]]
      case "Warning":
        return [["warn", event.message]]
      case "BrokerForgotten":
        byBroker.delete(event.broker)
        return [describeFleet(event)]
      case "TooManyBrokers":
        return sparingly("too many", describeFleet(event))
      case "TooLittleMemory":
        return sparingly("memory", describeFleet(event), Number.POSITIVE_INFINITY)
      case "BrokerFound":
      case "BrokerBack":
      case "NameUnanswered":
      case "NameAtCap":
      case "NameGivesSeveral":
        return [describeFleet(event)]
      case "MemoryKill":
        if (event.kills <= memoryKills) return []
        memoryKills = event.kills
        return [["warn", memoryKill(event.limitMiB)]]
      case "Listening":
        return [["info", `Starting launcher's health check server at port ${event.port}`]]
      case "Fatal":
        return [["error", event.message]]
      case "Bug":
        return [["error", describeBug(event.error)]]
      case "StopRequested":
      case "StillStopping":
      case "StopForced":
        return describeStop(event)
      case "Unavailable":
        return sparingly("unavailable", ["error", `Runner can't start, so no offer is made: ${event.problem}.`])
      case "WaitingForBroker":
        return [["info", "Waiting for task broker to be ready..."]]
      case "BrokerFaulted":
        here.hasAnswered ||= event.fault.kind === "wrong-token"
        return explained(event.fault)
      case "BrokerLost":
        return [[alarm, "Task broker is down, launcher will try to reconnect..."], ...explained(event.fault)]
      case "BrokerStaysAway":
        return [
          [
            "error",
            `No connection to the task broker for a minute, so no new runner can start. ${explanationOf(event.fault)}`,
          ],
        ]
      case "UnlistedBrokerLost":
        return [
          [
            "info",
            `The task broker is lost: ${event.fault.detail}. No name gives its address, so the launcher does not reconnect`,
          ],
        ]
      case "Offering":
        troubleIsOver()
        return [["info", "Waiting for launcher's task offer to be accepted..."]]
      case "OfferAccepted":
        return [["debug", "Offer accepted; the task is deferred to a runner"]]
      case "Launched":
        troubleIsOver()
        return [
          [
            "info",
            `Started runner process (pid ${event.pid})${event.isAdded ? ", one more for tasks that are waiting" : ""}`,
          ],
        ]
      case "RunnerUp":
        return [["debug", `Runner opened its health port after ${event.startMs} ms`]]
      case "Connected":
        here.hasAnswered = true
        troubleIsOver()
        return []
      case "Backlog": {
        const words =
          event.lastWords &&
          ` As far as the launcher has seen, they have waited ever since a runner's launch. If it takes no task at all, --trial can show why. ${describeLastWords(event.lastWords)}`
        const line: Line = ["warn", describeBacklog(event) + (words ?? "")]
        // The obstacle often changes in the first seconds. Once tasks are in danger, a new one is told at once.
        const topic = `backlog ${obstacleOf(event.decision)}`
        const canWait = backlogTopics().length > 0 || isBeingServed(event)
        const isTooSoon = event.ageMs < (canWait ? UNREADY_AFTER_MS : WARN_AFTER_MS)
        return isTooSoon ? [] : sparingly(topic, line)
      }
      case "BacklogEnded":
        return backlogTopics().filter((topic) => said.delete(topic)).length > 0 && event.wasSeen
          ? [["info", "No task is waiting any more"]]
          : []
      case "PortTaken":
        return sparingly("port", [
          "warn",
          `Something else holds the runner's health port ${event.port}, so this runner gets port ${event.instead}. Stop what holds it, or change "health-check-server-port" in the config file.`,
        ])
      case "CauseSeen": {
        // Node's warning names neither the error nor the code.
        const words = event.line && event.cause !== "stray-rejection" ? ` It wrote: ${quote(event.line)}` : ""
        return sparingly(`cause ${event.cause}`, ["warn", remedyFor(event.cause, event) + words])
      }
      case "CrashedServing":
        return sparingly("crash", ["warn", crashedServing(event.run, event.isExplained)])
      case "EndedWithBroker":
        return [["info", endedWithBroker(event.run)]]
      case "WrittenOff":
        return [["warn", writtenOff(event.pid)]]
      case "ProcessLimitHit":
        return sparingly("process limit", ["warn", PROCESS_LIMIT_HIT])
      case "Orphaned":
        return [
          [
            "info",
            `The task broker ${event.fault.kind === "unlisted" ? "is neither listed nor connected" : "has gone"}, so the runner (pid ${event.pid}) can take no more tasks`,
          ],
        ]
      case "OrphanConnected":
        return [["info", "The runner has reached the task broker after all, so it stays"]]
      case "TaskLeftWaiting":
        return [
          [
            "error",
            `Runner process exited with error: ${event.run.status} (pid ${event.run.pid}) while a task was waiting. ${describeLastWords(event.run.lastWords)}`,
          ],
        ]
      case "CrashLoopEnded":
        return [["info", "The runner works again"]]
      case "HealthCheckFailed":
        return failedCheck(event, (line) => sparingly("health", line))
      case "ToldToStop":
        return event.target === "command"
          ? [["info", `Sent SIGTERM to the runner (pid ${event.pid})`]]
          : [
              [
                "info",
                `The command (pid ${event.pid}) has ended but its process group lives on, so the group got SIGTERM too`,
              ],
            ]
      case "RunEnded":
        return runEnded(event.run)
      case "CrashLoop":
        return [["error", crashLoop(event.failures, event.run)]]
      case "BackingOff":
        return [["info", `The run failed, so the next turn waits ${event.delayMs} ms`]]
      case "TypeStopped":
        return [["info", "Stopped"]]
    }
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
            event,
          )
    })
  })
