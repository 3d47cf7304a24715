// The lines for each event. Monitors match some of these texts: docs/monitoring.md lists the ones that stay.

import { VARIABLES } from "../config/variables.js"
import type { BrokerFault } from "../domain/BrokerFault.js"
import type { Event, EventOf } from "../domain/Events.js"
import { describeFleet } from "../fleet/describe.js"
import { describeExit, describeLastWords, inSeconds, type Line } from "../log/wording.js"
import { longBlock, preloadLost, staleCache, strayError, taskEnded } from "../preload/describe.js"
import { describeBug } from "./bug.js"
import { backlogLine } from "./describeBacklog.js"
import {
  causeLine,
  crashedServing,
  crashLoop,
  endedWithBroker,
  failedCheck,
  memoryKill,
  PROCESS_LIMIT_HIT,
  runEnded,
  writtenOff,
} from "./describeRun.js"

type ExplainFault = (fault: BrokerFault) => string

const faultLines = (event: EventOf<"BrokerFaulted" | "BrokerLost">, explainFault: ExplainFault): Array<Line> => {
  // Listed brokers come and go, so their absence is no alarm at first.
  const level = event.broker !== undefined && event.isTransient ? "info" : "warn"
  const explanation: Line = [level, explainFault(event.fault), event.fault.kind]
  return event._tag === "BrokerLost"
    ? [[level, "Task broker is down, launcher will try to reconnect..."], explanation]
    : [explanation]
}

const launched = ({ pid, isAdded }: EventOf<"Launched">): string =>
  `Started runner process (pid ${pid})${isAdded ? ", one more for tasks that are waiting" : ""}`

const portTaken = ({ port, instead }: EventOf<"PortTaken">): string =>
  `Something else holds the runner's health port ${port}, so this runner gets port ${instead}. Change "health-check-server-port" in the config file.`

const orphaned = ({ fault, pid }: EventOf<"Orphaned">): string =>
  `The task broker ${fault.kind === "unlisted" ? "is neither listed nor connected" : "has gone"}, so the runner (pid ${pid}) can take no more tasks`

const unlistedBrokerLost = ({ fault }: EventOf<"UnlistedBrokerLost">): string =>
  `The task broker is lost: ${fault.detail}. No name gives its address, so the launcher does not reconnect`

const taskLeftWaiting = ({ run }: EventOf<"TaskLeftWaiting">): string =>
  `Runner process exited with error: ${describeExit(run.exit)} (pid ${run.pid}) while a task was waiting. ${describeLastWords(run.lastWords)}`

const sigtermSent = ({ pid, target }: EventOf<"SigtermSent">): string =>
  target === "command"
    ? `Sent SIGTERM to the runner (pid ${pid})`
    : `The command (pid ${pid}) has ended but its process group lives on, so the group got SIGTERM too`

type StopEvent = EventOf<"StopRequested" | "StillStopping" | "StopForced">

const brokers = (count: number): string => (count === 1 ? "a task broker" : `${count} task brokers`)

const describeStop = (event: StopEvent): Array<Line> => {
  switch (event._tag) {
    case "StopRequested":
      return [
        [
          "info",
          `Stopping on ${event.cause === "fatal" ? "a fatal error" : event.cause}, within ${inSeconds(event.deadlineMs)}. A second signal stops at once`,
        ],
      ]
    case "StillStopping": {
      const { up, unreached, runners } = event
      const remedy =
        'If n8n is not stopping too, stop the launcher with SIGINT. In Compose, remove its "depends_on", or give it "stop_signal: SIGINT".'
      if (up > 0) return [["info", `Waiting for n8n to stop: ${brokers(up)} may still hand out tasks. ${remedy}`]]
      if (unreached > 0)
        return [
          ["info", `Waiting for ${brokers(unreached)} that can't be reached, and may still have tasks. ${remedy}`],
        ]
      return runners === 0 ? [] : [["info", `Waiting for ${runners === 1 ? "a runner" : `${runners} runners`} to exit`]]
    }
    case "StopForced":
      return event.cause === "deadline"
        ? [["warn", `Stopping now: the deadline has passed. To give tasks longer, raise ${VARIABLES.deadlineMs.name}`]]
        : [["warn", "Stopping now, on a second signal"]]
  }
}

/** `explainFault` gives the cause and the remedy for a fault of the event's broker. */
export const describeEvent = (event: Event, explainFault: ExplainFault): ReadonlyArray<Line> => {
  switch (event._tag) {
    // The launcher as a whole.
    case "Notice":
      return [["info", event.message]]
    case "Warning":
      return [["warn", event.message]]
    case "Fatal":
      return [["error", event.message]]
    case "Bug":
      return [["error", describeBug(event.error)]]
    case "Listening":
      return [["info", `Starting launcher's health check server at port ${event.port}`]]
    case "MemoryKill":
      return [["warn", memoryKill(event.limitMiB)]]
    case "StopRequested":
    case "StillStopping":
    case "StopForced":
      return describeStop(event)

    // Brokers.
    case "BrokerFound":
    case "BrokerForgotten":
    case "BrokerBack":
    case "TooManyBrokers":
    case "TooLittleMemory":
    case "NameUnanswered":
    case "NameAtCap":
    case "NameGivesSeveral":
      return [describeFleet(event)]
    case "BrokerFaulted":
    case "BrokerLost":
      return faultLines(event, explainFault)
    case "BrokerStaysAway":
      return [
        [
          "error",
          `No connection to the task broker for a minute, so no new runner can start. ${explainFault(event.fault)}`,
        ],
      ]
    case "UnlistedBrokerLost":
      return [["info", unlistedBrokerLost(event)]]

    // A runner type.
    case "Unavailable":
      return [["error", `Runner can't start, so no offer is made: ${event.problem}.`, "unavailable"]]
    case "WaitingForBroker":
      return [["info", "Waiting for task broker to be ready..."]]
    case "Connected":
      return []
    case "Offering":
      return [["info", "Waiting for launcher's task offer to be accepted..."]]
    case "OfferAccepted":
      return [["debug", "Offer accepted; the task is deferred to a runner"]]
    case "OffersDropped":
      return [
        ["info", "The launcher's answer did not reach the task broker in time, so its offers there are void", "late"],
      ]
    case "Backlog":
      return [backlogLine(event)]
    case "BacklogEnded":
      return event.wasSeen ? [["info", "No task is waiting any more"]] : []
    case "CrashLoop":
      return [["error", crashLoop(event.failures, event.run)]]
    case "CrashLoopEnded":
      return [["info", "The runner works again"]]
    case "BackingOff":
      return [["info", `The run failed, so the next turn waits ${event.delayMs} ms`]]
    case "TypeStopped":
      return [["info", "Stopped"]]

    // One runner.
    case "PortTaken":
      return [["warn", portTaken(event), "port"]]
    case "Launched":
      return [["info", launched(event)]]
    case "RunnerUp":
      return [["debug", `Runner is up after ${event.startMs} ms`]]
    case "CauseSeen":
      return [causeLine(event)]
    case "HealthCheckFailed":
      return failedCheck(event)
    case "TaskEnded":
      return taskEnded(event)
    case "StrayError":
      return strayError(event)
    case "LongBlock":
      return [longBlock(event)]
    case "PreloadLost":
      return [preloadLost(event)]
    case "StaleCache":
      return [["warn", staleCache(event.staleness), "stale cache"]]
    case "RetirementOrdered":
      return [["info", `Told the runner (pid ${event.pid}) to finish its tasks and leave`]]
    case "ProcessLimitHit":
      return [["warn", PROCESS_LIMIT_HIT, "process limit"]]
    case "Orphaned":
      return [["info", orphaned(event)]]
    case "OrphanConnected":
      return [["info", "The runner has reached the task broker after all, so it stays"]]
    case "WrittenOff":
      return [["warn", writtenOff(event.pid)]]
    case "Dismissed":
      return [["info", `More runners are written off than the limit, so the oldest (pid ${event.pid}) is told to stop`]]
    case "SigtermSent":
      return [["info", sigtermSent(event)]]
    case "RunEnded":
      return runEnded(event.run)
    case "CrashedServing":
      return [["warn", crashedServing(event.run, event.isExplained), "crash"]]
    case "EndedWithBroker":
      return [["info", endedWithBroker(event.run)]]
    case "TaskLeftWaiting":
      return [["error", taskLeftWaiting(event)]]
  }
}
