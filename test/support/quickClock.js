// A TestClock that takes no real time. Effect's own waits for three real timers at every sleep, to let fibers settle.
// This one brings its own scheduler, and so knows when they have. `TestClock.adjust` drives either.
import { Clock, Duration, Effect, Scheduler } from "effect"
import { test } from "vitest"

/** Runs the effect to its end, which it has to reach by adjusting the clock. */
export function runOnQuickClock(effect) {
  const scheduler = new Scheduler.ControlledScheduler()
  /** The latest first. */
  const sleeps = []
  let now = 0
  const settle = () => {
    while (scheduler.tasks.buckets.length > 0) scheduler.step()
  }
  const sleep = (duration) =>
    Effect.async((resume) => {
      const entry = { end: now + Duration.toMillis(duration), resume }
      if (entry.end === now) return resume(Effect.void)
      sleeps.splice(sleeps.findLastIndex(({ end }) => end > entry.end) + 1, 0, entry)
      return Effect.sync(() => sleeps.includes(entry) && sleeps.splice(sleeps.indexOf(entry), 1))
    })
  const adjust = (duration) =>
    Effect.sync(() => {
      const end = now + Duration.toMillis(duration)
      for (settle(); sleeps.at(-1)?.end <= end; settle()) {
        const next = sleeps.pop()
        now = next.end
        next.resume(Effect.void)
      }
      now = end
    })
  const clock = Object.assign(Clock.make(), { unsafeCurrentTimeMillis: () => now, sleep, adjust })
  const fiber = Effect.runFork(Effect.withClock(effect, clock), { scheduler })
  settle()
  return Effect.runSync(fiber.unsafePoll() ?? Effect.dieMessage("It waits for something other than the clock"))
}

/** A test whose steps are a generator of Effects, on that clock. */
export const it = (name, steps) => test(name, () => runOnQuickClock(Effect.gen(steps)))
