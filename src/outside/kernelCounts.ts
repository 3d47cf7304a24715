// What the kernel has killed or refused during one runner's life. The victim may be any process beside the launcher.
import * as Effect from "effect/Effect"
import { type Events, emit, emitFor, type Subject } from "../domain/Events.js"
import { RunnerProcess } from "../runner/RunnerProcess.js"

const READ_EVERY_MS = 5000
/** The kernel counts a kill before its victim has died. If the victim is this runner, its end has to find the rise. */
const VICTIM_DIES_MS = 1000

export interface KernelCounts {
  /** Whether the kills for memory have risen since the last reading, which it emits. Undefined with no such count. */
  readonly hasMemoryKill: Effect.Effect<boolean | undefined, never, Events>
  readonly watchMemory: Effect.Effect<never, never, Events>
  /** Emits an event if the kernel has refused a process or a thread since the launch. */
  readonly reportProcessLimit: Effect.Effect<void, never, Events>
}

/** Run it before the launch. */
export const startKernelCounts = (runner: Subject): Effect.Effect<KernelCounts, never, RunnerProcess> =>
  Effect.gen(function* () {
    const { memory, memoryKills, processLimitHits } = yield* RunnerProcess
    let knownKills = yield* memoryKills
    const earlierHits = yield* processLimitHits
    const hasMemoryKill = Effect.gen(function* () {
      const before = knownKills
      const kills = yield* memoryKills
      knownKills = kills ?? knownKills
      if (before === undefined || kills === undefined) return undefined
      if (kills <= before) return false
      const { limitMiB } = yield* memory
      yield* emit({ _tag: "MemoryKill", kills, limitMiB })
      return true
    })
    const emitIfChanged = Effect.flatMap(memoryKills, (kills) =>
      kills === knownKills ? Effect.void : Effect.asVoid(Effect.delay(hasMemoryKill, VICTIM_DIES_MS)),
    )
    const reportProcessLimit = Effect.flatMap(processLimitHits, (hits) =>
      earlierHits !== undefined && hits !== undefined && hits > earlierHits
        ? emitFor(runner, { _tag: "ProcessLimitHit" })
        : Effect.void,
    )
    return {
      hasMemoryKill,
      watchMemory: Effect.forever(Effect.delay(emitIfChanged, READ_EVERY_MS)),
      reportProcessLimit,
    }
  })
