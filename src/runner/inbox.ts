import * as Effect from "effect/Effect"
import * as Schedule from "effect/Schedule"
import { everyBeat } from "../lib/metronome.js"
import * as proc from "./proc.js"
import { type Connection, connectionOf, unreadBytesOf } from "./sockets.js"

/** A runner connects just after its port has opened. One that does not is looked for ever more rarely. */
const SEARCHES = Schedule.exponential(100)

/** A runner's end of its connection to the broker. Behind a script, the runner is the process that holds it. */
export interface Inbox {
  /** Waits until the runner is using the CPU, at the cost of one small read at each interval. */
  readonly untilComputing: (intervalMs: number) => Effect.Effect<void>
  /** What has arrived and is not read. Undefined unless the runner is using the CPU, since the answer is costly. */
  readonly unreadBytes: Effect.Effect<number | undefined>
  /** Whether the connection has ever been seen. */
  readonly wasConnected: Effect.Effect<boolean>
}

export const inboxOf = (group: number, brokerPort: number): Inbox => {
  let held: Connection | undefined
  let wasConnected = false
  const search = Effect.flatMap(connectionOf(group, brokerPort), (found) => {
    if (typeof found !== "object") return Effect.fail("not connected")
    ;[held, wasConnected] = [found, true]
    return Effect.succeed(found)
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
    unreadBytes: Effect.gen(function* () {
      if (held === undefined || !proc.isRunning(held.pid)) return undefined
      const bytes = yield* unreadBytesOf(held)
      if (bytes === undefined) held = undefined
      return bytes
    }),
    wasConnected: Effect.sync(() => wasConnected),
  }
}
