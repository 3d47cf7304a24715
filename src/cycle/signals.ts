import * as Effect from "effect/Effect"
import { defect, Events, publish } from "./Events.js"
import { Shutdown, STOP_SIGNALS } from "./Shutdown.js"

/**
 * Turns signals into stop requests, and an exception outside any fiber into a fatal error. The handlers are never
 * removed: without one, a late signal would cut the last steps of stopping short.
 */
export const handleSignals: Effect.Effect<void, never, Shutdown | Events> = Effect.gen(function* () {
  const shutdown = yield* Shutdown
  const listeners = yield* Events
  for (const signal of STOP_SIGNALS) process.on(signal, () => shutdown.request(signal))
  // Unhandled, SIGUSR1 opens a debugger, through which a runner could take over the launcher.
  process.on("SIGUSR1", () => {})
  process.on("uncaughtException", (error) => publish(listeners, defect(error)))
})
