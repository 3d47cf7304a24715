import * as Context from "effect/Context"
import * as Effect from "effect/Effect"
import * as Layer from "effect/Layer"
import type * as Scope from "effect/Scope"
import type { BrokerState } from "./broker/BrokerState.js"

/** Where each broker's state can be read: by the outputs, and by the rules that span brokers. */
export class StateRegistry extends Context.Tag("StateRegistry")<
  StateRegistry,
  {
    /** Shows a broker until the scope closes. */
    readonly show: (read: () => BrokerState) => Effect.Effect<void, never, Scope.Scope>
    readonly brokers: Effect.Effect<ReadonlyArray<BrokerState>>
  }
>() {
  static readonly layer: Layer.Layer<StateRegistry> = Layer.sync(StateRegistry, () => {
    const shown = new Set<() => BrokerState>()
    return {
      show: (read) =>
        Effect.acquireRelease(
          Effect.sync(() => shown.add(read)),
          () => Effect.sync(() => shown.delete(read)),
        ),
      brokers: Effect.sync(() => [...shown].map((read) => read())),
    }
  })
}
