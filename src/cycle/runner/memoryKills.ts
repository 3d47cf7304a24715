import * as Effect from "effect/Effect"
import { type Events, emit } from "../../domain/Events.js"
import { RunnerProcess } from "../../runner/RunnerProcess.js"

const READ_EVERY_MS = 5000
/** The kernel counts a kill before its victim has died. If the victim is this runner, its end has to find the rise. */
const DYING_MS = 1000

/** The kernel's kills for memory during one runner's life. The victim may be any process beside the launcher. */
export interface MemoryKills {
  /** Reads the count, emits a rise since the last reading, and gives whether there was one. Undefined with no count. */
  readonly hasRisen: Effect.Effect<boolean | undefined, never, Events>
  readonly watch: Effect.Effect<never, never, Events>
}

export const countMemoryKills: Effect.Effect<MemoryKills, never, RunnerProcess> = Effect.gen(function* () {
  const { memory, memoryKills } = yield* RunnerProcess
  let known = yield* memoryKills
  const hasRisen = Effect.gen(function* () {
    const before = known
    const kills = yield* memoryKills
    known = kills ?? known
    if (before === undefined || kills === undefined) return undefined
    if (kills <= before) return false
    const { limitMiB } = yield* memory
    yield* emit({ _tag: "MemoryKill", kills, limitMiB })
    return true
  })
  const emitIfChanged = Effect.flatMap(memoryKills, (kills) =>
    kills === known ? Effect.void : Effect.asVoid(Effect.delay(hasRisen, DYING_MS)),
  )
  return { hasRisen, watch: Effect.forever(Effect.delay(emitIfChanged, READ_EVERY_MS)) }
})
