import * as Effect from "effect/Effect"
import * as Schedule from "effect/Schedule"
import { Config } from "../config/Config.js"
import { type Events, emit } from "../domain/Events.js"
import { Shutdown } from "../domain/Shutdown.js"
import { StateRegistry } from "../domain/StateRegistry.js"
import type { Link } from "../domain/state.js"
import { stopDeadlineMs } from "../domain/stopping.js"

/** Well before Docker's default of 10 s, after which it kills the container. */
const TELL_AFTER_MS = 3000
const TELL_EVERY_MS = 15_000

const tellWhatIsLeft = Effect.gen(function* () {
  const left = (yield* (yield* StateRegistry).entries).filter(({ state }) => !state.hasStopped)
  const brokersIn = (phase: Link["phase"]): number =>
    new Set(
      left.filter(({ state }) => state.link.phase === phase && !state.link.hasNoMoreTasks).map(({ broker }) => broker),
    ).size
  const runners = left.flatMap(({ state }) => state.runners).length
  const [up, unreached] =
    (yield* (yield* Shutdown).stage) === "draining" ? [brokersIn("connected"), brokersIn("connecting")] : [0, 0]
  yield* emit({ _tag: "StillStopping", up, unreached, runners })
})

/** From the first request to stop, tells how that goes, and forces it at the deadline. */
export const keepDeadline: Effect.Effect<void, never, Config | Shutdown | Events | StateRegistry> = Effect.gen(
  function* () {
    const shutdown = yield* Shutdown
    const deadlineMs = stopDeadlineMs((yield* Config).settings)
    const [cause = "SIGTERM"] = (yield* shutdown.reached("draining")).causes
    yield* emit({ _tag: "StopRequested", cause, deadlineMs })
    yield* Effect.forkScoped(Effect.delay(shutdown.request("the deadline"), deadlineMs))
    yield* Effect.forkScoped(Effect.delay(Effect.repeat(tellWhatIsLeft, Schedule.spaced(TELL_EVERY_MS)), TELL_AFTER_MS))
    const { causes } = yield* shutdown.reached("forced")
    yield* emit({ _tag: "StopForced", cause: causes.includes("the deadline") ? "deadline" : "second signal" })
  },
).pipe(Effect.scoped)
