import * as Effect from "effect/Effect"
import type * as Scope from "effect/Scope"
import { remedyFor } from "../domain/causes.js"
import { type Event, type Events, subscribe } from "../domain/Events.js"
import { type BrokerFault, type BrokerTarget, explain, type FaultKind, listedTarget } from "../domain/faults.js"
import { WARN_AFTER_MS } from "../domain/waiting.js"
import { about, logAt } from "../log/logger.js"
import { describeBug } from "./bug.js"
import { describeBacklog } from "./describeBacklog.js"
import { describeFleet } from "./describeFleet.js"
import { describeStop } from "./describeStop.js"
import {
  CRASHED_SERVING,
  crashLoop,
  describeLastWords,
  failedCheck,
  type Line,
  memoryKill,
  quote,
  runEnded,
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

/** What the log has said of one broker, or of none in particular. */
interface Said {
  /** When each lasting trouble was last logged. */
  readonly byType: Map<string | undefined, Map<string, number>>
  /** All types share the token. While it is refused, their retries cause 429s that are not the trouble. */
  isTokenRefused: boolean
  hasAnswered: boolean
}

/** Words each event for the log. Monitors match some of these texts: docs/monitoring.md lists the ones that stay. */
export const makeWording = (single: BrokerTarget): ((event: Event, now: number) => Array<Line>) => {
  const byBroker = new Map<string | undefined, Said>()
  let memoryKills = 0

  return (event, now) => {
    const here = byBroker.get(event.broker) ?? { byType: new Map(), isTokenRefused: false, hasAnswered: false }
    const said: Map<string, number> = here.byType.get(event.runnerType) ?? new Map()
    byBroker.set(event.broker, here)
    here.byType.set(event.runnerType, said)
    /** A lasting trouble is logged once, and then once a minute. */
    const sparingly = (topic: string, line: Line): Array<Line> => {
      if (now - (said.get(topic) ?? Number.NEGATIVE_INFINITY) < REPEAT_MS) return []
      said.set(topic, now)
      return [line]
    }
    // Listed brokers come and go, so their absence is no alarm at first.
    const alarm = event.broker !== undefined && "isTransient" in event && event.isTransient ? "info" : "warn"
    const explained = (fault: BrokerFault): Array<Line> => {
      const target = event.broker === undefined ? single : listedTarget(event.broker)
      return sparingly(`${alarm} ${fault.kind}`, [alarm, explain(fault, target, here.hasAnswered)])
    }
    const troubleIsOver = (): void => {
      here.isTokenRefused = false
      for (const topic of ENDED_BY_PROGRESS) for (const level of ["", "info ", "warn "]) said.delete(level + topic)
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
      case "BrokerFound":
      case "NameUnanswered":
      case "NameGivesSeveral":
      case "TooLittleMemory":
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
        if (event.fault.kind === "rate-limited" && here.isTokenRefused) return []
        here.isTokenRefused = event.fault.kind === "wrong-token"
        here.hasAnswered ||= here.isTokenRefused
        return explained(event.fault)
      case "BrokerLost":
        return [[alarm, "Task broker is down, launcher will try to reconnect..."], ...explained(event.fault)]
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
        return event.ageMs < WARN_AFTER_MS
          ? []
          : sparingly("backlog", ["warn", describeBacklog(event.ageMs, event.usable, event.decision) + (words ?? "")])
      }
      case "BacklogEnded":
        return said.delete("backlog") && event.wasSeen ? [["info", "No task is waiting any more"]] : []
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
        return sparingly("crash", ["warn", CRASHED_SERVING])
      case "Orphaned":
        return [["info", `The task broker has gone, so the runner (pid ${event.pid}) can take no more tasks`]]
      case "TaskLeftWaiting":
        return [
          [
            "error",
            `Runner process exited with error: exit code 0 (pid ${event.run.pid}) while a task was waiting. ${describeLastWords(event.run.lastWords)}`,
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
    return subscribe((event) =>
      about(
        Effect.forEach(linesFor(event, performance.now()), ([level, message]) => logAt(level, message)),
        event,
      ),
    )
  })
