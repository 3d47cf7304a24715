import { type BrokerFault, explain } from "../broker/faults.js"
import type { LogLevel } from "../config/variables.js"
import type { Event } from "../cycle/Events.js"
import type { Run } from "../runner/run.js"

export type Line = readonly [LogLevel, string]

const REPEAT_MS = 60_000

const seconds = (ms: number): string => `${(ms / 1000).toFixed(1)} s`

const runEnded = (run: Run): Array<Line> => {
  const facts = `${run.status} (pid ${run.pid}, after ${seconds(run.lifetimeMs)})`
  switch (run.ending) {
    case "idle":
      return [
        ["info", "Runner process exited on idle timeout"],
        ["info", `Runner ended with ${facts}`],
      ]
    case "unresponsive":
      return [
        ["warn", "Unresponsive runner process was terminated"],
        ["info", `Runner ended with ${facts}`],
      ]
    case "error":
    case "signal":
      return [["error", `Runner process exited with error: ${facts}`]]
    case "spawn_failed":
      return [["error", `Runner process exited with error: ${run.status}.`]]
  }
}

/** Words each event for the log. Monitors match some of these texts: docs/logs.md lists the ones that must stay. */
export const narrator = (brokerAddress: string): ((event: Event, now: number) => Array<Line>) => {
  const lastSaid = new Map<string, number>()
  /** A lasting trouble is logged once, then once a minute, and at DEBUG in between. */
  const sparingly = (key: string, now: number, [level, message]: Line): Line => {
    if (Math.abs(now - (lastSaid.get(key) ?? Number.NEGATIVE_INFINITY)) < REPEAT_MS) return ["debug", message]
    lastSaid.set(key, now)
    return [level, message]
  }

  return (event, now) => {
    const explained = (fault: BrokerFault): Line =>
      sparingly(`${event.runnerType}/${fault.kind}`, now, ["warn", explain(fault, brokerAddress)])
    switch (event._tag) {
      case "Warning":
        return [["warn", event.message]]
      case "Listening":
        return [["info", `Health server is listening on port ${event.port}`]]
      case "Fatal":
        return [["error", event.message]]
      case "WaitingForBroker":
        return [["info", "Waiting for task broker to be ready..."]]
      case "BrokerFaulted":
        return [explained(event.fault)]
      case "BrokerLost":
        return [["warn", "Task broker is down, launcher will try to reconnect..."], explained(event.fault)]
      case "Offering":
        return [["info", "Waiting for launcher's task offer to be accepted..."]]
      case "OfferAccepted":
        return [["debug", "Offer accepted; the task is deferred to a runner"]]
      case "Launched":
        return [["info", `Started runner process (pid ${event.pid})`]]
      case "HealthCheckFailed":
        return [
          ["warn", `Found runner unresponsive (${event.failures}/${event.limit})`],
          sparingly(`${event.runnerType}/health`, now, ["warn", `Health check of the runner: ${event.cause}`]),
        ]
      case "RunEnded":
        return runEnded(event.run)
    }
  }
}
