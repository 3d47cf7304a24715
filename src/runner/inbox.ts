import * as Effect from "effect/Effect"
import * as Schedule from "effect/Schedule"
import { everyBeat } from "../lib/metronome.js"
import * as proc from "./proc.js"

/** A runner connects just after its port has opened. One that does not is looked for ever more rarely. */
const SEARCHES = Schedule.exponential(100)

/** A runner's end of its connection to the broker. Behind a script, the runner is the process that holds it. */
export interface Inbox {
  /** Waits until the runner is using the CPU, at the cost of one small read at each interval. */
  readonly untilComputing: (intervalMs: number) => Effect.Effect<void>
  /** What has arrived and is not read. Undefined unless the runner is using the CPU, since the answer is costly. */
  readonly unreadBytes: Effect.Effect<number | undefined>
}

export const inboxOf = (group: number, brokerPort: number): Inbox => {
  let held: proc.Connection | undefined
  const search = Effect.suspend(() => {
    held = proc.connectionsOf(group, brokerPort)?.[0]
    return held === undefined ? Effect.fail("not connected") : Effect.succeed(held)
  })
  const connection = Effect.suspend(() =>
    held ? Effect.succeed(held) : Effect.orDie(Effect.delay(Effect.retry(search, SEARCHES), 100)),
  )
  return {
    untilComputing: (intervalMs) =>
      Effect.flatMap(connection, ({ pid }) =>
        Effect.acquireUseRelease(
          Effect.sync(() => proc.openState(pid)),
          ({ isRunning }) => everyBeat(intervalMs, isRunning),
          ({ close }) => Effect.sync(close),
        ),
      ),
    unreadBytes: Effect.sync(() => {
      if (held === undefined || !proc.isRunning(held.pid)) return undefined
      const bytes = proc.unreadBytesOf(held)
      if (bytes === undefined) held = undefined
      return bytes
    }),
  }
}
