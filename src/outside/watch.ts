// The facts about a runner that can be had from outside: from its port, from the kernel's sockets, and from its output.

import * as Clock from "effect/Clock"
import * as Effect from "effect/Effect"
import * as Option from "effect/Option"
import * as Schedule from "effect/Schedule"
import type { LivingRunner } from "../cycle/stores.js"
import { type Events, emitFor } from "../domain/Events.js"
import { hasPreload, isUp, type Presence } from "../domain/RunnerState.js"
import { forEachMatch } from "../runner/RunnerHandle.js"
import { countsOnlyAtEnd } from "./outputPatterns.js"

/**
 * The time between probes of a booting runner. It is well within the 250 ms before a runner's first offer, so that a
 * runner that crashes on a probe does so before it has a task.
 */
const BOOT_POLL_MS = 50
/** A runner connects before its port opens, or just after. Within this time the broker has refused a bad grant. */
const FIRST_SEARCH_MS = 100
/** A runner's first task can crash it soon after it has connected, so the searches are close together at first. */
const SEARCH_EVERY_MS = 20
/** These take a second. Each further pause is twice the last. */
const QUICK_SEARCHES = 45

/** Records that the runner is up once its health port is open, and then whether it has a connection. */
export const watchBoot = (living: LivingRunner): Effect.Effect<void> =>
  Effect.gen(function* () {
    const { handle, dispatch, startedAt, crashesOnProbe } = living
    const isOpen = crashesOnProbe ? handle.isListening : handle.takesConnection
    yield* Effect.scheduleFrom(
      isOpen,
      false,
      Schedule.untilInput(Schedule.spaced(BOOT_POLL_MS), (is: boolean) => is),
    )
    const now = yield* Clock.currentTimeMillis
    yield* dispatch({ _tag: "Up", startMs: now - startedAt })
    yield* lookForConnection(living)
  })

/** Searches for a second, and records what the kernel shows. If that is no connection, a fiber searches on. */
const lookForConnection = ({ handle, dispatch }: LivingRunner): Effect.Effect<void> =>
  Effect.gen(function* () {
    const search = (pauseMs: number): Effect.Effect<Presence> => Effect.delay(handle.connection, pauseMs)
    const searchOn = (pauseMs: number): Effect.Effect<unknown> =>
      Effect.flatMap(search(pauseMs), (seen) =>
        seen === "connected" ? dispatch({ _tag: "ConnectionSought", seen }) : searchOn(2 * pauseMs),
      )
    let seen = yield* search(FIRST_SEARCH_MS)
    for (let searches = 1; seen !== "connected" && searches < QUICK_SEARCHES; searches++)
      seen = yield* search(SEARCH_EVERY_MS)
    yield* dispatch({ _tag: "ConnectionSought", seen })
    if (seen !== "connected") yield* Effect.fork(searchOn(SEARCH_EVERY_MS))
  })

/**
 * Records that the runner has kept its broker, each time that it outlives the launcher's reconnect. One that has lost
 * it leaves at once, unless it computes, and then the kernel shows that the connection that it had is gone.
 */
export const followReconnects = ({ policy, handle, get, until, dispatch }: LivingRunner): Effect.Effect<never> =>
  Effect.gen(function* () {
    // A runner that is still booting has yet to find out whether its grant has gone with the broker.
    yield* until((own, { link }) => own.connection.broker === "maybe lost" && isUp(own) && link.phase === "connected")
    const lostAgain = until((_, { link }) => link.phase !== "connected")
    const interruption = yield* Effect.timeoutOption(lostAgain, policy.orphanGraceMs)
    if (Option.isSome(interruption)) return
    const own = yield* get
    const connection = yield* handle.connection
    const hasLostIt = own.connection.seen === "connected" && connection === "absent"
    yield* hasLostIt ? Effect.never : dispatch({ _tag: "KeptBroker" })
  }).pipe(Effect.forever)

/** Emits each known cause that the runner prints, until its output ends. */
export const emitCauses = ({
  runner,
  handle,
  account,
  get,
  startedAt,
}: LivingRunner): Effect.Effect<void, never, Events> => {
  let hasRegistered = false
  return forEachMatch(handle, (match) =>
    Effect.gen(function* () {
      hasRegistered ||= match.cause === "registered"
      if (countsOnlyAtEnd(match.cause)) return
      const now = yield* Clock.currentTimeMillis
      const own = yield* get
      // A preload tells of such a promise itself, and with its names.
      if (hasPreload(own) && match.cause === "stray-rejection") return
      const wasLetIn = own.firstTasks === "taken" || hasRegistered
      yield* emitFor(runner, { _tag: "CauseSeen", ...match, afterMs: now - startedAt, wasLetIn, tasks: account.tasks })
    }),
  )
}
