import * as Effect from "effect/Effect"
import * as Schedule from "effect/Schedule"
import { everyBeat } from "../lib/metronome.js"
import * as proc from "./procFiles.js"
import {
  type Connection,
  connectionOf,
  type Holder,
  hasNewSocket,
  hasOtherConnection,
  holdersIn,
  unreadBytesOf,
} from "./sockets.js"

/** A connection that has ended, or can't be seen, is searched for ever more rarely. */
const SEARCHES = Schedule.exponential(100)

/** For this long, a search that has found no connection stands, unless the runner opens a socket. */
const MISS_STANDS_MS = 300

/** A runner's end of its connection to the broker. Behind a script, the runner is the process that holds it. */
export interface Inbox {
  /** Searches for the connection now. Undefined where it can't be seen. */
  readonly isConnected: Effect.Effect<boolean | undefined>
  /** Waits until the runner is using the CPU, at the cost of one small read at each interval. */
  readonly untilComputing: (intervalMs: number) => Effect.Effect<void>
  /** What has arrived and is not read. Undefined unless the runner is using the CPU, since the answer is costly. */
  readonly unreadBytes: Effect.Effect<number | undefined>
}

export const inboxOf = (group: number, brokerPort: number, ownPort: number): Inbox => {
  let held: Connection | undefined
  let wasEverFound = false
  let lastMiss: { readonly holders: ReadonlyArray<Holder>; readonly at: number } | undefined
  const isConnected = Effect.gen(function* () {
    const isRecent = lastMiss && performance.now() - lastMiss.at < MISS_STANDS_MS
    if (lastMiss && isRecent && !lastMiss.holders.some(hasNewSocket)) return false
    lastMiss = undefined
    const holders = holdersIn(group)
    const found = yield* connectionOf(holders, brokerPort)
    if (typeof found === "object") {
      held = found
      wasEverFound = true
      return true
    }
    if (found === undefined || holders === undefined) return found && false
    // A runner that has never been seen at the broker's port may reach it through a proxy on another.
    const mayUseProxy = wasEverFound ? false : yield* hasOtherConnection(holders, ownPort)
    if (!mayUseProxy) lastMiss = { holders, at: performance.now() }
    return mayUseProxy
  })
  const search = Effect.zipRight(
    Effect.when(isConnected, () => held === undefined),
    Effect.suspend(() => Effect.fromNullable(held)),
  )
  const connection = Effect.orDie(Effect.retry(search, SEARCHES))
  return {
    isConnected,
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
  }
}
