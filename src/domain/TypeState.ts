// All that is known of one runner type at one broker. Only the transitions change it, decide.ts says what follows from
// it, and the outputs read it. Every time is in milliseconds, on a clock that never steps.

import type { BrokerFault } from "./BrokerFault.js"
import type { Policy } from "./policy.js"
import type { RunExit } from "./Run.js"
import { hasExited, isOrphan, isUsable, type Kind, type RunnerState, wantsOffer } from "./RunnerState.js"
import type { Stage } from "./Shutdown.js"

export const NEVER = Number.NEGATIVE_INFINITY

/** The most runners of a type, and what says so. */
export interface Limit {
  readonly max: number
  readonly setBy: "variable" | "file" | "default" | "N8N_RUNNERS_MAX_CONCURRENCY" | "N8N_RUNNERS_ID"
}

/** What holds the boot queue's places: nothing but `boots`, or also requests for `grants`, which soon give way. */
export type QueueObstacle = "boots" | "grants"

/** The failed starts in a row of one kind of runner. */
export interface Failures {
  readonly count: number
  readonly lastExit: RunExit
  readonly pausedUntil: number
}

/** Every offer since some time has found a task. */
export interface PendingTasks {
  readonly since: number
  /** When an offer was last accepted. */
  readonly seenAt: number
  /** False once a runner or the connection has ended since then. */
  readonly isCurrent: boolean
  /** The launcher's connection has ended meanwhile. */
  readonly spansLoss?: boolean
  /** When the tasks became a backlog, if they have. */
  readonly backlogSince?: number | undefined
  /** The runners that have crashed meanwhile, after they had taken tasks. */
  readonly crashes: number
}

/** The launcher's own connection to the broker, for one type. While it is `awaiting broker`, the broker is polled. */
export interface Link {
  readonly phase: "awaiting broker" | "connecting" | "connected" | "draining"
  /** What ended the connection, or keeps the type from a grant or a registration, and since when faults have come. */
  readonly fault?: BrokerFault | undefined
  readonly faultSince?: number | undefined
  /** When the offer was made that stands now. */
  readonly offeredAt?: number | undefined
  readonly connectedAt?: number | undefined
  /** When the last steady connection ended, or began to drain. */
  readonly awaySince: number
}

export interface TypeState {
  readonly policy: Policy
  readonly keepWarm: boolean
  readonly limit: Limit
  readonly stage: Stage
  readonly hasStopped: boolean
  readonly link: Link
  /** With those that have exited, and whose verdict is open. */
  readonly runners: ReadonlyArray<RunnerState>
  readonly pendingTasks: PendingTasks | undefined
  readonly failures: Readonly<Record<Kind, Failures>>
  /** What a launch waits behind, while it is in the boot queue. */
  readonly queuedBehind: QueueObstacle | undefined
  /** What kept the command from starting, at the last inspection. */
  readonly startProblem: string | undefined
  /** The memory that was free for another runner at the last inspection. It is read only during a backlog. */
  readonly freeMiB: number
  readonly lastLaunchAt: number
  readonly lastExitAt: number
  /** When any runner or the launcher's own connection last ended, perhaps with an acceptance unanswered. */
  readonly peerLeftAt: number
  /** Until then, no runner is started only to be kept warm. */
  readonly restsUntil: number
  readonly lastBootMs: number
  /** Added runners that have failed since a boot was last timed. */
  readonly failedBoots: number
  /** The type's runners crash on any connection to their health port. */
  readonly crashesOnProbe: boolean
  /** One of the type's runners has said that it was idling out, so the others would too. */
  readonly announcesIdleExit: boolean
}

const NO_FAILURES: Failures = { count: 0, lastExit: { code: 0, signal: null }, pausedUntil: NEVER }

export const initialState = (
  { keepWarm, limit }: Pick<TypeState, "keepWarm" | "limit">,
  policy: Policy,
  now: number,
): TypeState => ({
  policy,
  keepWarm,
  limit,
  stage: "serving",
  hasStopped: false,
  link: { phase: "connecting", awaySince: now },
  runners: [],
  pendingTasks: undefined,
  failures: { first: NO_FAILURES, added: NO_FAILURES },
  queuedBehind: undefined,
  startProblem: undefined,
  freeMiB: Number.POSITIVE_INFINITY,
  lastLaunchAt: NEVER,
  lastExitAt: NEVER,
  peerLeftAt: NEVER,
  restsUntil: NEVER,
  lastBootMs: 0,
  failedBoots: 0,
  crashesOnProbe: false,
  announcesIdleExit: false,
})

export const livingRunners = ({ runners }: TypeState): ReadonlyArray<RunnerState> =>
  runners.filter((runner) => !hasExited(runner))

/** The living runners whose broker is not known to have gone. */
export const attachedRunners = (state: TypeState): ReadonlyArray<RunnerState> =>
  livingRunners(state).filter((runner) => !isOrphan(runner))

export const usableRunners = ({ runners }: TypeState): ReadonlyArray<RunnerState> => runners.filter(isUsable)

export const isConnected = ({ link }: TypeState): boolean => link.phase === "connected" || link.phase === "draining"

export const isAwaitingBroker = ({ link }: TypeState): boolean => link.phase === "awaiting broker"

export const isCrashLoop = ({ count }: Failures, { crashLoopRuns }: Policy): boolean => count >= crashLoopRuns

export const hasOpenVerdict = ({ runners }: TypeState): boolean => runners.some(hasExited)

/** Whether verdicts are open, and all of them wait only for an offer. */
export const awaitsOffer = (state: TypeState): boolean =>
  hasOpenVerdict(state) && state.runners.filter(hasExited).every(wantsOffer)
