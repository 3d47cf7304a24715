import { describe, expect, it } from "@effect/vitest"
import { Clock, Effect, Fiber, Random } from "effect"
import { LimitedRetry, UnlimitedRetry } from "../../src/cycle/retry.js"
import { pass } from "../support/simulation.js"

/** When something that always fails is attempted, within `ms`, and whether the schedule gave up. */
const attempts = (schedule, ms) =>
  Effect.gen(function* () {
    const start = yield* Clock.currentTimeMillis
    const times = []
    const attempt = Effect.flatMap(Clock.currentTimeMillis, (now) => Effect.fail(times.push(now - start)))
    const fiber = yield* Effect.fork(Effect.retry(attempt, schedule))
    yield* pass(ms)
    const gaveUp = fiber.unsafePoll() !== null
    yield* Fiber.interrupt(fiber)
    return { times, gaveUp, gaps: times.slice(1).map((time, index) => time - times[index]) }
  })

describe("UnlimitedRetry", () => {
  it.effect("tries every 250 ms for a minute, then every 5 s, and never gives up", () =>
    Effect.gen(function* () {
      const { gaps, gaveUp } = yield* attempts(UnlimitedRetry, 20 * 60_000)
      expect(gaps).toEqual([...Array(240).fill(250), ...Array(19 * 12).fill(5000)])
      expect(gaveUp).toBe(false)
    }),
  )
})

describe("LimitedRetry", () => {
  it.effect.each([1, 2, 3])("doubles from 250 ms to 5 s and makes its last attempt at 60 s (seed %i)", (seed) =>
    Effect.gen(function* () {
      const { times, gaps, gaveUp } = yield* Effect.withRandom(attempts(LimitedRetry, 120_000), Random.make(seed))
      for (const [index, nominal] of [250, 500, 1000, 2000, 4000].entries()) {
        expect(Math.abs(gaps[index] - nominal)).toBeLessThanOrEqual(nominal / 5)
      }
      expect(gaps.slice(0, 5)).not.toEqual([250, 500, 1000, 2000, 4000])
      expect(new Set(gaps.slice(5, -1))).toEqual(new Set([5000]))
      expect(times.at(-1)).toBe(60_000)
      expect(gaveUp).toBe(true)
    }),
  )

  it.effect("allows exactly 100 attempts when time stands still", () =>
    Effect.gen(function* () {
      let state = LimitedRetry.initial
      let count = 0
      for (let decision; decision?._tag !== "Done"; count++) {
        ;[state, , decision] = yield* LimitedRetry.step(0, undefined, state)
      }
      expect(count).toBe(100)
    }),
  )
})
