import type { RunnerEvent } from "../Events.js"
import type { TypeState } from "./TypeState.js"

/** A type's next state, and the events that the change gives. */
export type Step = readonly [TypeState, ...ReadonlyArray<RunnerEvent>]

export const andThen = ([state, ...events]: Step, next: (state: TypeState) => Step): Step => {
  const [last, ...more] = next(state)
  return [last, ...events, ...more]
}
