// What is known of one runner, from the decision to launch it until the verdict on its run.
import type { Policy } from "./policy.js"

/** An `added` runner is started for a backlog, beside a `first` one. */
export type Kind = "first" | "added"

/** What the kernel or a preload shows of a runner's own connection to its broker. */
export type Presence = "connected" | "absent" | "unknown"

/** `killed` is for a runner whose time to stop has run out. */
export type KillReason = "unresponsive" | "killed"

/** What the launcher has done to stop a runner. */
export interface StopSteps {
  /** The runner has been told to finish its tasks and leave, which needs no signal. */
  readonly isRetiring: boolean
  /** When the runner got its SIGTERM. */
  readonly signalledAt: number | undefined
  /** The command has died of that signal, and the runner that it started lives on. */
  readonly outlivesCommand: boolean
  readonly killedAs: KillReason | undefined
}

/** `upAt` is when the runner registered with the broker, or else when its health port was seen open. */
type Phase =
  | { readonly _tag: "Booting" }
  | { readonly _tag: "Serving"; readonly upAt: number }
  /** A runner can be told to stop before it is up. */
  | { readonly _tag: "Stopping"; readonly upAt: number | undefined; readonly steps: StopSteps }
  /** The verdict is open. `awaitsOffer`: it needs the next offer to show whether a task was left waiting. */
  | { readonly _tag: "Exited"; readonly awaitsOffer: boolean }

/** A runner connects to its broker once, and can't connect again. */
export interface RunnerConnection {
  /** Whether the runner has ever been seen with its connection. */
  readonly seen: Presence
  /** `maybe lost`: the launcher's own connection has ended, and nothing has shown yet that the runner's has not. */
  readonly broker: "kept" | "maybe lost" | "gone"
  /**
   * `doubted`: the launcher's pings have gone unanswered, so the runner's connection may lead nowhere too.
   * `written off`: tasks have waited beside the runner since then, so it no longer counts toward the limit.
   * `dismissed`: more runners are written off than the limit, and this oldest one is to stop.
   */
  readonly trust: "full" | "doubted" | "written off" | "dismissed"
}

export interface RunnerState {
  readonly id: symbol
  readonly kind: Kind
  readonly launchedAt: number
  /** Undefined until the process has started. The count is of the tasks that the runner is known to have. */
  readonly process: { readonly pid: number; readonly taskCount: () => number } | undefined
  readonly phase: Phase
  readonly connection: RunnerConnection
  /** How the launcher sees the runner. `blocked`: its preload has had no free moment for as long as an offer lasts. */
  readonly view: "outside" | "preload" | "blocked"
  /** `taken`: the runner has had a task. `gone`: those that waited at its launch no longer do, for no known reason. */
  readonly firstTasks: "unknown" | "taken" | "gone"
  /** Another runner of the type has lived beside this one, and may have taken its tasks. */
  readonly hasHadCompany: boolean
}

export const upAtOf = ({ phase }: RunnerState): number | undefined => ("upAt" in phase ? phase.upAt : undefined)

export const isUp = (runner: RunnerState): boolean => upAtOf(runner) !== undefined

export const hasExited = ({ phase }: RunnerState): boolean => phase._tag === "Exited"

export const wantsOffer = ({ phase }: RunnerState): boolean => phase._tag === "Exited" && phase.awaitsOffer

const NO_STEPS: StopSteps = { isRetiring: false, signalledAt: undefined, outlivesCommand: false, killedAs: undefined }

export const stopStepsOf = ({ phase }: RunnerState): StopSteps => (phase._tag === "Stopping" ? phase.steps : NO_STEPS)

export const hasPreload = ({ view }: RunnerState): boolean => view !== "outside"

export const isOrphan = ({ connection }: RunnerState): boolean => connection.broker === "gone"

export const isDismissed = ({ connection }: RunnerState): boolean => connection.trust === "dismissed"

export const isWrittenOff = (runner: RunnerState): boolean =>
  runner.connection.trust === "written off" || isDismissed(runner)

/** Whether a runner may take tasks, now or once it has booted. From n8n 2.30, one that has had its SIGTERM may. */
export const isUsable = (runner: RunnerState): boolean =>
  !hasExited(runner) && !isOrphan(runner) && !isWrittenOff(runner)

/** When a runner's boot is over, or has had its time. */
export const bootEndOf = (runner: RunnerState, { bootMs, settlingMs }: Policy): number => {
  const upAt = upAtOf(runner)
  return upAt === undefined ? runner.launchedAt + bootMs : upAt + settlingMs
}
