import * as Effect from "effect/Effect"
import type * as Scope from "effect/Scope"
import type { BrokerTarget } from "../domain/broker/BrokerFault.js"
import { type Event, type Events, subscribe } from "../domain/Events.js"
import { about, logAt } from "../log/effectLogger.js"
import { describeEvent } from "./describeEvent.js"
import { explain, listedTarget } from "./describeFault.js"
import { tasksOf } from "./describeTasks.js"
import type { Line } from "./Line.js"
import { makeThrottle } from "./throttle.js"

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
            { ...event, tasks: tasksOf(event) },
          )
    })
  })
