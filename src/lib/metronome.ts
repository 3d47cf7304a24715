// Waking up is most of what a quiet process costs. So all that recurs at one interval shares one plain timer. Beside
// ten runners, Schedule.spaced in its place takes over four times the CPU: see docs/performance.md.
import * as Effect from "effect/Effect"

const beats = new Map<number, { readonly timer: NodeJS.Timeout; readonly listeners: Set<() => void> }>()

/** Calls `onBeat` at every interval, the first time within one. */
export const everyBeat = (intervalMs: number, onBeat: () => void): Effect.Effect<never> =>
  Effect.async(() => {
    const listeners = beats.get(intervalMs)?.listeners ?? new Set()
    const beat = (): void => {
      for (const listener of listeners) listener()
    }
    const timer = beats.get(intervalMs)?.timer ?? setInterval(beat, intervalMs)
    beats.set(intervalMs, { timer, listeners })
    listeners.add(onBeat)
    return Effect.sync(() => {
      listeners.delete(onBeat)
      if (listeners.size > 0) return
      clearInterval(timer)
      beats.delete(intervalMs)
    })
  })
