import * as Effect from "effect/Effect"
import { type Events, emit } from "../../domain/Events.js"
import { RunnerProcess } from "../../runner/RunnerProcess.js"

const LOOK_EVERY_MS = 5000
/** The kernel counts a kill before its victim has died. If that is this runner, its end has to find the rise. */
const DYING_MS = 1000

/** The kernel's kills for memory during one runner's life. The victim may be any process beside the launcher. */
export interface MemoryKills {
  /** Tells of a rise since the last look, and gives whether there was one. Undefined where there is no count. */
  readonly look: Effect.Effect<boolean | undefined, never, Events>
  readonly watch: Effect.Effect<never, never, Events>
}

export const countMemoryKills: Effect.Effect<MemoryKills, never, RunnerProcess> = Effect.gen(function* () {
  const { memory, memoryKills } = yield* RunnerProcess
  let known = yield* memoryKills
  const look = Effect.gen(function* () {
    const [before, kills] = [known, yield* memoryKills]
    known = kills ?? known
    if (before === undefined || kills === undefined) return undefined
    if (kills > before) yield* emit({ _tag: "MemoryKill", kills, limitMiB: (yield* memory).limitMiB })
    return kills > before
  })
  const lookIfChanged = Effect.flatMap(memoryKills, (kills) =>
    kills === known ? Effect.void : Effect.asVoid(Effect.delay(look, DYING_MS)),
  )
  return { look, watch: Effect.forever(Effect.delay(lookIfChanged, LOOK_EVERY_MS)) }
})
