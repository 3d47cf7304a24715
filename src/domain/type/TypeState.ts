// All that is known of one runner type at one broker. Only typeTransitions.ts changes it, decide.ts says what follows
// from it, and the outputs read it. Every time is in milliseconds, on a clock that never steps.

import type { BrokerFault } from "../broker/BrokerFault.js"
import { isUsable, type Kind, type RunnerState } from "../runner/RunnerState.js"
import type { Evidence } from "../runner/verdict.js"
import type { Stage } from "../stopStages.js"

export const NEVER = Number.NEGATIVE_INFINITY
export const CRASH_LOOP_RUNS = 3

/** The most runners of a type, and what says so. */
export interface Limit {
  readonly max: number
  readonly setBy: "variable" | "file" | "default" | "N8N_RUNNERS_MAX_CONCURRENCY" | "N8N_RUNNERS_ID"
}

/** What holds the boot queue's places: nothing but `boots`, or also requests for `grants`, which soon give way. */
export type QueueObstacle = "boots" | "grants"

/** The failed runs in a row of one kind of runner. */
export interface Failures {
  readonly count: number
  /** How the last one ended. */
  readonly status: string
  readonly pausedUntil: number
}

/** A run that has ended, and whose verdict needs more evidence. */
export interface Unjudged extends Evidence {
  readonly kind: Kind
  readonly endedAt: number
  readonly hasOutlivedLink: boolean
}

/** Tasks have been waiting at every offer since some time. */
export interface Waiting {
  readonly since: number
  /** When an offer was last accepted. */
  readonly seenAt: number
  /** False once a runner or the connection has ended since then. */
  readonly isCurrent: boolean
  /** The launcher's connection has ended meanwhile. */
  readonly spansLoss?: boolean
  /** When it became a backlog, if it has. */
  readonly backlogSince?: number | undefined
  /** The runners that have crashed meanwhile, after they had taken tasks. */
  readonly crashes: number
}

/** A type's own connection to the broker. While it is `waiting`, the broker's fiber polls for an answer. */
export interface Link {
  readonly phase: "waiting" | "connecting" | "connected" | "draining"
  /** What ended it, or keeps it from a grant or a registration, and since when there has been such a fault. */
  readonly fault?: BrokerFault | undefined
  readonly faultSince?: number | undefined
  /** When the offer was made that stands now. */
  readonly offeredAt?: number | undefined
  readonly connectedAt?: number | undefined
  /** When its last steady connection ended, or began to drain. */
  readonly awaySince: number
}

export interface TypeState {
  readonly keepWarm: boolean
  readonly limit: Limit
  readonly stage: Stage
  readonly hasStopped: boolean
  readonly link: Link
  readonly runners: ReadonlyArray<RunnerState>
  readonly unjudged: ReadonlyArray<Unjudged>
  readonly waiting: Waiting | undefined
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
  /** A runner had to be killed while stopping. */
  readonly hadToKill: boolean
}

const NO_FAILURES: Failures = { count: 0, status: "", pausedUntil: NEVER }

export const initialState = ({ keepWarm, limit }: Pick<TypeState, "keepWarm" | "limit">, now: number): TypeState => ({
  keepWarm,
  limit,
  stage: "serving",
  hasStopped: false,
  link: { phase: "connecting", awaySince: now },
  runners: [],
  unjudged: [],
  waiting: undefined,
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
  hadToKill: false,
})

/** The runners whose broker is not known to have gone. */
export const attachedRunners = ({ runners }: TypeState): ReadonlyArray<RunnerState> =>
  runners.filter(({ isOrphan }) => !isOrphan)

export const usableRunners = ({ runners }: TypeState): ReadonlyArray<RunnerState> => runners.filter(isUsable)

export const isConnected = ({ link }: TypeState): boolean => link.phase === "connected" || link.phase === "draining"

export const isCrashLoop = ({ count }: Failures): boolean => count >= CRASH_LOOP_RUNS

/** Whether a verdict waits for the broker to answer at all. */
export const awaitsAnswer = ({ broker }: Unjudged): boolean => broker === undefined

/** Whether a verdict waits only for an offer, which shows whether a task is waiting. */
export const awaitsOffer = ({ unjudged }: TypeState): boolean => unjudged.length > 0 && !unjudged.some(awaitsAnswer)
