// What is known of one runner while it lives. Every time is in milliseconds, on a clock that never steps.
import type * as Effect from "effect/Effect"
import type { History, LastWords } from "./RunFacts.js"

/** An `added` runner is started for a backlog, beside a `first` one. */
export type Kind = "first" | "added"

/** What others may ask of a runner's process. */
export interface Process {
  readonly pid: number
  /** Whether it has a live connection to its broker. Undefined where that can't be seen. */
  readonly isConnected: Effect.Effect<boolean | undefined>
  readonly lastWords: Effect.Effect<LastWords>
  /** The tasks that it is known to have. */
  readonly taskCount: () => number
}

/** One of a type's runners, from the decision to launch it until its run has ended. */
export interface RunnerState extends History {
  readonly id: symbol
  readonly kind: Kind
  readonly launchedAt: number
  /** The runner's process. Undefined until that has started. */
  readonly process?: Process
  /** Its preload reports to the launcher. Otherwise all else here is what can be seen from outside. */
  readonly hasPreload?: boolean
  /** Its thread has had no free moment for as long as its last offer was valid. Only a preload shows that. */
  readonly isBlocked?: boolean
  /** The runner's broker has gone, and its grant with it. */
  readonly isOrphan?: boolean
  /** The launcher's own connection has ended during its life, and nothing has shown yet that the runner kept its own. */
  readonly mayHaveLostBroker?: boolean
  /** The launcher's pings have gone unanswered during its life, so its connection may lead nowhere. */
  readonly isFromBeforeSilence?: boolean
  /** Tasks have waited beside it since such a silence. It no longer counts, but nothing shows that it is useless. */
  readonly isWrittenOff?: boolean
  /** More runners are written off than the limit, and this is the oldest. It is to stop. */
  readonly isDismissed?: boolean
  /** Another runner of its type has lived beside it, and may have taken its tasks. */
  readonly hasHadCompany?: boolean
  /** `taken`: it has had a task. `gone`: those that waited at its launch no longer do, but nothing shows why. */
  readonly firstTasks?: "taken" | "gone"
}

/** Whether a runner may take tasks, now or once it has booted. From n8n 2.30, one that has had its SIGTERM may. */
export const isUsable = ({ isOrphan, isWrittenOff }: RunnerState): boolean => !isOrphan && !isWrittenOff

export const isBooting = ({ upAt }: RunnerState): boolean => upAt === undefined
