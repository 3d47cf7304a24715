// All that passes between the launcher and its preload in a runner: lines of JSON one way, and two words the other.

/** What the preload is told at its start, as JSON in `BRIEF_VARIABLE`. */
export interface Brief {
  /** The descriptor that leads to the launcher. */
  readonly channel: number
  /** The path of the boot cache, which is to be written if `isRecording`, and otherwise used. */
  readonly bootCache?: string | undefined
  readonly isRecording?: boolean | undefined
}
export const BRIEF_VARIABLE = "N8N_RUNNERS_LAUNCHER_BRIEF"

/** The versions of `@n8n/task-runner` that get the preload. Major 1 comes with n8n 1.x. */
export const TESTED_VERSIONS = /^[12]\./

export const MAX_NAME_LENGTH = 80
export const MAX_ERROR_LENGTH = 300
/** The preload makes an offer this often, and says that it lives. */
export const BEAT_MS = 200
export const OFFER_VALID_MS = 500

export type Order = "ping" | "retire"

/** Whose task it is. A task that has not got its data, or asks for none, has no names. */
export interface TaskNames {
  readonly workflowId?: string | undefined
  readonly workflowName?: string | undefined
  readonly nodeName?: string | undefined
  readonly executionId?: string | undefined
}

export const REPORTED_OUTCOMES = ["success", "error", "timeout", "cancelled"] as const
export type ReportedOutcome = (typeof REPORTED_OUTCOMES)[number]

/** A `lost` task has ended with its runner. */
export type Outcome = ReportedOutcome | "lost"

/** Why the launcher no longer listens to a runner's preload. */
export type Loss = "unfit" | "failed" | "closed" | "flood" | "nonsense"

/** `thrown` has failed its task, `late` came after the task's end, and `fatal` is about to end the runner. */
export const STRAY_KINDS = ["thrown", "late", "rejected", "fatal"] as const
export type StrayKind = (typeof STRAY_KINDS)[number]

/** Why a boot cache is not used. */
export const STALENESSES = [
  "damaged",
  "other launcher",
  "other node",
  "other runner",
  "other flags",
  "changed files",
] as const
export type Staleness = (typeof STALENESSES)[number]

export type Report =
  | { readonly _tag: "Beat" }
  /** `Unfit`: the runner is not one that the preload knows. `Failed`: the preload has a bug. Nothing follows either. */
  | { readonly _tag: "Registered" | "Unfit" | "Failed" }
  | { readonly _tag: "Accepted"; readonly taskId: string }
  | { readonly _tag: "Named"; readonly taskId: string; readonly names: TaskNames }
  | { readonly _tag: "Ended"; readonly taskId: string; readonly outcome: ReportedOutcome }
  /** An error that nothing caught. `names` is undefined if it belongs to no task. */
  | { readonly _tag: "Stray"; readonly kind: StrayKind; readonly text: string; readonly names?: TaskNames | undefined }
  | { readonly _tag: "StaleCache"; readonly staleness: Staleness }
  /** The WebSocket's close code. */
  | { readonly _tag: "Closed"; readonly code: number }
