import * as Context from "effect/Context"
import * as Effect from "effect/Effect"
import * as Layer from "effect/Layer"
import type * as Scope from "effect/Scope"
import type { TypeState } from "./state.js"

export interface Entry {
  readonly type: string
  /** Its label. */
  readonly broker: string | undefined
  readonly state: TypeState
}

/** Where the state of each runner type at each broker can be read: by the outputs, and by what concerns all types at once. */
export class StateRegistry extends Context.Tag("StateRegistry")<
  StateRegistry,
  {
    /** Shows an entry until the scope closes. */
    readonly show: (entry: Effect.Effect<Entry>) => Effect.Effect<void, never, Scope.Scope>
    readonly entries: Effect.Effect<ReadonlyArray<Entry>>
  }
>() {
  static readonly layer: Layer.Layer<StateRegistry> = Layer.sync(StateRegistry, () => {
    const shown = new Set<Effect.Effect<Entry>>()
    return {
      show: (entry) =>
        Effect.acquireRelease(
          Effect.sync(() => shown.add(entry)),
          () => Effect.sync(() => shown.delete(entry)),
        ),
      entries: Effect.suspend(() => Effect.all([...shown])),
    }
  })
}
