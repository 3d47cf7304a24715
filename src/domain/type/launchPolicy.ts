// How one launch differs from its type's entry, because of the runners that are there already.

import type { Kind, RunnerState } from "../runner/RunnerState.js"
import { attachedRunners, type TypeState } from "./TypeState.js"

const ADDED_IDLE_MS = 3000
const MAX_DOUBLINGS = 5

export interface LaunchPlan {
  /** The idle timeout in place of the entry's. `usual` is the one that it would have if it were not kept warm. */
  readonly idleTimeoutMs: number | "usual" | undefined
  /** The broker would take a runner with a connected one's id for that one, and disconnect it. */
  readonly dropsId: boolean
  readonly takesFreePort: boolean
}

/**
 * An added runner's idle timeout, in whole seconds' worth. No signal retires a runner without risk to its tasks, so it
 * has to leave by itself, and soon. But its idle timer runs while it boots, and a boot that outlasts it fails.
 */
const addedIdleTimeoutMs = ({ lastBootMs, failedBoots }: TypeState): number =>
  1000 * Math.ceil((ADDED_IDLE_MS + 2 * lastBootMs) / 1000) * 2 ** Math.min(failedBoots, MAX_DOUBLINGS)

const isFirst = ({ kind }: RunnerState): boolean => kind === "first"

export const planLaunch = (kind: Kind, state: TypeState): LaunchPlan => {
  if (kind === "added") return { idleTimeoutMs: addedIdleTimeoutMs(state), dropsId: true, takesFreePort: true }
  return {
    // A runner that starts during a drain gets no SIGTERM while its broker is there, so it has to leave by itself.
    idleTimeoutMs: state.keepWarm && state.stage !== "serving" ? "usual" : undefined,
    dropsId: attachedRunners(state).some(isFirst),
    takesFreePort: state.runners.some(isFirst),
  }
}
