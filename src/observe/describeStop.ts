// The wording of how stopping goes.
import { VARIABLES } from "../config/variables/variables.js"
import type { LauncherEvent } from "../domain/Events.js"
import { seconds } from "./describeRun.js"
import type { Line } from "./Line.js"

type StopEvent = Extract<LauncherEvent, { _tag: "StopRequested" | "StillStopping" | "StopForced" }>

const brokers = (count: number): string => (count === 1 ? "a task broker" : `${count} task brokers`)

export const describeStop = (event: StopEvent): Array<Line> => {
  switch (event._tag) {
    case "StopRequested":
      return [
        ["info", `Stopping on ${event.cause}, within ${seconds(event.deadlineMs)}. A second signal stops at once`],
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
        ? [["warn", `Stopping now: the deadline has passed. ${VARIABLES.deadlineMs.name} sets it`]]
        : [["warn", "Stopping now, on a second signal"]]
  }
}
