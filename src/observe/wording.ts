import * as Effect from "effect/Effect"
import type * as Scope from "effect/Scope"
import { brokerAddress, type LogLevel, type Settings, VARIABLES } from "../config/variables/variables.js"
import { WARN_AFTER_MS } from "../domain/backlog.js"
import { remedyFor } from "../domain/causes.js"
import { type Event, type Events, subscribe } from "../domain/Events.js"
import { type BrokerFault, explain, type FaultKind } from "../domain/faults.js"
import type { LastWords, Run } from "../domain/run.js"
import { forRunnerType, logAt } from "../log/logger.js"
import { describeBacklog } from "./backlog.js"
import { describeBug } from "./bug.js"

export type Line = readonly [LogLevel, string]

const REPEAT_MS = 60_000
const MAX_QUOTED_LENGTH = 300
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

const seconds = (ms: number): string => `${Number((ms / 1000).toFixed(1))} s`

const quote = (line: string): string => line.trim().slice(0, MAX_QUOTED_LENGTH)

export const describeLastWords = ({ stream, lines }: LastWords): string =>
  lines.length > 0 ? `Its last ${stream} lines: ${lines.map(quote).join(" | ")}` : "It wrote nothing."

const runEnded = (run: Run): Array<Line> => {
  const facts = `${run.status} (pid ${run.pid}, after ${seconds(run.lifetimeMs)}${run.wasUp ? "" : ", before its health port opened"})`
  const withFacts = (line: Line): Array<Line> => [line, ["info", `Runner ended with ${facts}`]]
  const failure = (text: string): Array<Line> => [["error", `Runner process exited with error: ${text}`]]
  switch (run.ending) {
    case "idle":
      return withFacts(["info", "Runner process exited on idle timeout"])
    case "early":
      return [["info", `Runner ended before its idle timeout, with ${facts}`]]
    case "stopped":
      return [["info", `Runner stopped with ${facts}`]]
    case "unresponsive":
      return withFacts(["warn", "Unresponsive runner process was terminated"])
    case "killed":
      return [["error", `Runner had not stopped, and was killed with ${facts}`]]
    case "error":
      return failure(`${facts}. ${describeLastWords(run.lastWords)}`)
    case "signal":
      return failure(
        run.status.endsWith("SIGKILL")
          ? `${facts}. The launcher did not send it. The usual cause is the memory limit: raise the container's, or lower N8N_RUNNERS_MAX_CONCURRENCY. ${describeLastWords(run.lastWords)}`
          : `${facts}. ${describeLastWords(run.lastWords)}`,
      )
    case "spawn_failed":
      return failure(`${run.status}.`)
  }
}

const crashLoop = (failures: number, { status, lastWords }: Run): string =>
  `Runner is in a crash loop: ${failures} runs in a row failed, the last with ${status}. Tasks wait until it is mended. ${describeLastWords(lastWords)}${lastWords.lines.length > 0 ? "" : " Check its command and args."}`

/** Words each event for the log. Monitors match some of these texts: docs/monitoring.md lists the ones that stay. */
export const makeWording = (address: string): ((event: Event, now: number) => Array<Line>) => {
  const saidByType = new Map<string | undefined, Map<string, number>>()

  return (event, now) => {
    const said = saidByType.get(event.runnerType) ?? new Map<string, number>()
    saidByType.set(event.runnerType, said)
    /** A lasting trouble is logged once, and then once a minute. */
    const sparingly = (topic: string, line: Line): Array<Line> => {
      if (now - (said.get(topic) ?? Number.NEGATIVE_INFINITY) < REPEAT_MS) return []
      said.set(topic, now)
      return [line]
    }
    const explained = (fault: BrokerFault): Array<Line> => sparingly(fault.kind, ["warn", explain(fault, address)])
    const troubleIsOver = (): void => {
      for (const topic of ENDED_BY_PROGRESS) said.delete(topic)
    }

    switch (event._tag) {
      case "Warning":
        return [["warn", event.message]]
      case "Listening":
        return [["info", `Starting launcher's health check server at port ${event.port}`]]
      case "Fatal":
        return [["error", event.message]]
      case "Bug":
        return [["error", describeBug(event.error)]]
      case "StopRequested":
        return [
          ["info", `Stopping on ${event.cause}, within ${seconds(event.deadlineMs)}. A second signal stops at once`],
        ]
      case "StopForced":
        return event.cause === "deadline"
          ? [["warn", `Stopping now: the deadline has passed. ${VARIABLES.stopTimeout.name} sets it`]]
          : [["warn", "Stopping now, on a second signal"]]
      case "Unavailable":
        return sparingly("unavailable", ["error", `Runner can't start, so no offer is made: ${event.problem}.`])
      case "WaitingForBroker":
        return [["info", "Waiting for task broker to be ready..."]]
      case "BrokerFaulted":
        return explained(event.fault)
      case "BrokerLost":
        return [["warn", "Task broker is down, launcher will try to reconnect..."], ...explained(event.fault)]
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
        troubleIsOver()
        return []
      case "Backlog": {
        const words =
          event.lastWords && ` They have waited ever since a runner's launch. ${describeLastWords(event.lastWords)}`
        return event.ageMs < WARN_AFTER_MS
          ? []
          : sparingly("backlog", ["warn", describeBacklog(event.ageMs, event.obstacle) + (words ?? "")])
      }
      case "BacklogEnded":
        return said.delete("backlog") ? [["info", "No task is waiting any more"]] : []
      case "PortTaken":
        return sparingly("port", [
          "warn",
          `Something else holds the runner's health port ${event.port}, so this runner gets port ${event.instead}. Stop what holds it, or change "health-check-server-port" in the config file.`,
        ])
      case "CauseSeen":
        return sparingly(`cause ${event.cause}`, [
          "warn",
          remedyFor(event.cause) + (event.line === undefined ? "" : ` It wrote: ${quote(event.line)}`),
        ])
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
        return [
          ["warn", `Found runner unresponsive (${event.failures}/${event.limit})`],
          ...sparingly("health", [
            "warn",
            `Health check: ${event.cause}. Look for a Code node that never yields, or check ${VARIABLES.runnerHost.name}.`,
          ]),
          ...(event.failures < event.limit
            ? []
            : [["warn", "Found runner unresponsive too many times, killing it"] as const]),
        ]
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
export const logEvents = (settings: Settings): Effect.Effect<void, never, Events | Scope.Scope> =>
  Effect.suspend(() => {
    const linesFor = makeWording(brokerAddress(settings))
    return subscribe((event) =>
      forRunnerType(
        Effect.forEach(linesFor(event, performance.now()), ([level, message]) => logAt(level, message)),
        event.runnerType,
      ),
    )
  })
