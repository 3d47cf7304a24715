// Waking up is most of what a quiet process costs. So all that recurs at one interval shares one plain timer. Beside
// ten runners, Schedule.spaced in its place takes over four times the CPU: see docs/performance.md.
import * as Effect from "effect/Effect"

const beats = new Map<number, { readonly timer: NodeJS.Timeout; readonly listeners: Set<() => void> }>()

/** Calls `onBeat` at every interval, the first time within one, until it gives true. */
export const everyBeat = (intervalMs: number, onBeat: () => unknown): Effect.Effect<void> =>
  Effect.async((resume) => {
    const listeners = beats.get(intervalMs)?.listeners ?? new Set()
    const beat = (): void => {
      for (const each of [...listeners]) each()
    }
    const timer = beats.get(intervalMs)?.timer ?? setInterval(beat, intervalMs)
    beats.set(intervalMs, { timer, listeners })
    const leave = (): void => {
      if (!listeners.delete(listener) || listeners.size > 0) return
      clearInterval(timer)
      beats.delete(intervalMs)
    }
    const listener = (): void => {
      if (!listeners.has(listener) || onBeat() !== true) return
      leave()
      resume(Effect.void)
    }
    listeners.add(listener)
    return Effect.sync(leave)
  })
