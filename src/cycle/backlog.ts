import * as Clock from "effect/Clock"
import * as Effect from "effect/Effect"
import * as Ref from "effect/Ref"
import type * as Scope from "effect/Scope"
import type { Registration } from "../broker/Handshake.js"
import type { Runner } from "../config/runners/runner.js"
import * as rules from "../domain/backlog.js"
import { type Events, emitFor } from "../domain/Events.js"
import { RunnerProcess } from "../runner/RunnerProcess.js"
import type { Pool } from "./pool.js"
import { adding, type State, type TypeState } from "./state.js"

type Finding = "no backlog" | "add a runner" | "a runner is on its way" | "stuck"

const wantsShortOffers = ({ members, backOffs, isUnavailable, lastExitAt }: TypeState, now: number): boolean =>
  members.length > 0 || (!isUnavailable && (backOffs > 0 || now < lastExitAt + rules.AFTER_EXIT_MS))

const isCalm = ({ members, failures }: TypeState): boolean => members.length > 0 && failures === 0

/**
 * Gives the wait for a backlog that calls for one more runner. While that is waited for, short offers show whether
 * tasks are waiting. A backlog outlasts each wait, and ends with the scope at the latest.
 */
export const watchBacklog = (
  runner: Runner,
  state: State,
  pool: Pool,
  registration: Registration,
): Effect.Effect<Effect.Effect<void, never, Events>, never, RunnerProcess | Events | Scope.Scope> =>
  Effect.gen(function* () {
    const { inspect, freeMiB } = yield* RunnerProcess
    const current = yield* Ref.make<rules.Streak | undefined>(undefined)

    const endStreak = Effect.flatMap(Ref.getAndSet(current, undefined), (streak) =>
      streak?.backlogSince === undefined ? Effect.void : emitFor(runner, { _tag: "BacklogEnded" }),
    )
    yield* Effect.addFinalizer(() => endStreak)

    const onAcceptance = (now: number): Effect.Effect<Finding, never, Events> =>
      Effect.gen(function* () {
        const { members, backOffs, doubts } = yield* state.update(adding("tasksSeen", 1))
        const openings = members.map(({ upAt }) => upAt)
        const streak = rules.afterAcceptance(yield* Ref.get(current), openings, now)
        yield* Ref.set(current, streak)
        if (streak.backlogSince === undefined) return "no backlog"
        const obstacle = rules.obstacleTo({
          streak,
          now,
          openings,
          limit: runner.limit,
          isBackingOff: backOffs + doubts > 0,
          canStart: yield* Effect.isSuccess(inspect(runner)),
          freeMiB: yield* freeMiB,
        })
        const suspect = members.findLast(({ launchedAt }) => rules.predates(streak, launchedAt))?.running
        const lastWords = suspect && (yield* suspect.lastWords)
        yield* emitFor(runner, { _tag: "Backlog", ageMs: now - streak.backlogSince, obstacle, lastWords })
        return obstacle === undefined
          ? "add a runner"
          : obstacle._tag === "Booting"
            ? "a runner is on its way"
            : "stuck"
      })

    const offer = registration.offer(rules.SHORT_OFFER_VALID_MS)
    const pause = Effect.sleep(rules.SHORT_OFFER_EVERY_MS)
    const offerAndPause = Effect.zipRight(offer, pause)

    const offerOnAndOn = Effect.gen(function* () {
      const now = yield* Clock.currentTimeMillis
      const known = yield* state.until((later) => wantsShortOffers(later, now))
      if (!isCalm(known)) return yield* Effect.zipRight(pool.forgiveIfServing, offerAndPause)
      // This is all that runs beside a quiet runner.
      const offers = registration.offerEvery(rules.SHORT_OFFER_EVERY_MS, rules.SHORT_OFFER_VALID_MS)
      return yield* Effect.raceFirst(
        state.until((later) => !isCalm(later)),
        offers,
      )
    }).pipe(Effect.forever)

    /** Waits for an acceptance, and gives its time. In a streak one offer decides: undefined is a break. */
    const nextAcceptance = Effect.gen(function* () {
      const [accepted, offeredAt] = [yield* registration.nextTask, yield* Clock.currentTimeMillis]
      if ((yield* Ref.get(current)) === undefined) {
        return yield* Effect.zipRight(Effect.raceFirst(accepted, offerOnAndOn), Clock.currentTimeMillis)
      }
      if (!wantsShortOffers(yield* state.get, offeredAt)) return undefined
      // Silence counts only once the broker has read the offer: a backlog is just when n8n is too busy to answer in time.
      const silence = Effect.zipRight(offerAndPause, registration.caughtUp)
      return yield* Effect.raceFirst(Effect.as(accepted, offeredAt), Effect.as(silence, undefined))
    })

    /** Follows one acceptance or break up to the next offer, and gives whether a runner is due. */
    const follow = Effect.gen(function* () {
      const at = yield* nextAcceptance
      if (at === undefined) return yield* Effect.as(endStreak, false)
      const { lastExitAt } = yield* state.get
      const finding = yield* onAcceptance(at)
      if (finding === "add a runner") return true
      const paceMs = finding === "stuck" ? rules.STUCK_OFFER_EVERY_MS : rules.SHORT_OFFER_EVERY_MS
      const exit = state.until((now) => now.lastExitAt !== lastExitAt)
      yield* Effect.timeoutOption(exit, Math.max(0, at + paceMs - (yield* Clock.currentTimeMillis)))
      return false
    })

    // The first pause keeps the launcher quiet while a runner that it has just started needs the CPU.
    return Effect.zipRight(pause, Effect.repeat(follow, { until: (isDue) => isDue }))
  })
