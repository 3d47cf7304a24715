import * as Effect from "effect/Effect"
import * as Ref from "effect/Ref"
import * as Runtime from "effect/Runtime"
import { stopOnFatal } from "./cycle/stopOnFatal.js"
import type { Events } from "./domain/Events.js"
import { Shutdown } from "./domain/Shutdown.js"
import { STOP_SIGNALS } from "./domain/stopStages.js"

/**
 * Turns signals into stop requests, and an exception outside any fiber into a fatal error. It gives a way to ask
 * whether there was one. The handlers are never removed: without one, a late signal would cut the last steps of
 * stopping short.
 */
export const handleSignals: Effect.Effect<Effect.Effect<boolean>, never, Shutdown | Events> = Effect.gen(function* () {
  const shutdown = yield* Shutdown
  const runtime = yield* Effect.runtime<Shutdown | Events>()
  const run = Runtime.runFork(runtime)
  const hasCrashed = yield* Ref.make(false)
  for (const signal of STOP_SIGNALS) process.on(signal, () => run(shutdown.request(signal)))
  // Unhandled, SIGUSR1 opens a debugger, through which a runner could take over the launcher.
  process.on("SIGUSR1", () => {})
  process.on("uncaughtException", (error) =>
    run(Effect.zipRight(Ref.set(hasCrashed, true), Effect.exit(stopOnFatal(Effect.die(error))))),
  )
  return Ref.get(hasCrashed)
})
