// All that is known of one broker, of each runner type there, and of their runners. Only transitions change it,
// decide.ts says what follows from it, and the outputs read it. Every time is in milliseconds, on a clock that never
// steps.
import type * as Effect from "effect/Effect"
import type { Broker } from "./brokers.js"
import type { BrokerFault } from "./faults.js"
import type { History, LastWords } from "./run.js"
import type { Stage } from "./stopping.js"
import type { Evidence } from "./verdict.js"

export const NEVER = Number.NEGATIVE_INFINITY
export const CRASH_LOOP_RUNS = 3

/** The most runners of a type, and what says so. */
export interface Limit {
  readonly max: number
  readonly setBy: "variable" | "file" | "default" | "N8N_RUNNERS_MAX_CONCURRENCY" | "N8N_RUNNERS_ID"
}

/** An `added` runner is started for a backlog, beside a `first` one. */
export type Kind = "first" | "added"

/** What holds the boot queue's places: nothing but `boots`, or also requests for `grants`, which soon give way. */
export type QueueObstacle = "boots" | "grants"

/** What others may ask of a runner's process. */
export interface Process {
  readonly pid: number
  /** Whether it has a live connection to its broker. Undefined where that can't be seen. */
  readonly isConnected: Effect.Effect<boolean | undefined>
  readonly lastWords: Effect.Effect<LastWords>
}

/** One of a type's runners, from the decision to launch it until its run has ended. */
export interface RunnerState extends History {
  readonly id: symbol
  readonly kind: Kind
  readonly launchedAt: number
  /** The runner's process. Undefined until that has started. */
  readonly process?: Process
  /** Since when the runner has left an acceptance unread, while it is stuck. */
  readonly stuckSince?: number | undefined
  /** The runner's broker has gone, and its grant with it. */
  readonly isOrphan?: boolean
  /** How the launcher's own connection ended during its life, if one did. After `silent`, its own may be dead too. */
  readonly outlivedLink?: "closed" | "silent"
  /** Tasks have waited beside it since such a silence. It no longer counts, but nothing shows that it is useless. */
  readonly isWrittenOff?: boolean
  /** Tasks were waiting at its launch, and an offer since its boot has found none. */
  readonly tookTasks?: boolean
}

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
  /** Until then, no runner is started only to be kept warm. */
  readonly restsUntil: number
  readonly lastBootMs: number
  /** Added runners that have failed since one last worked. */
  readonly failedBoots: number
  /** The type's runners crash on any connection to their health port. */
  readonly crashesOnProbe: boolean
  /** A runner had to be killed while stopping. */
  readonly hadToKill: boolean
}

export interface BrokerState {
  readonly broker: Broker
  /** False once no name gives its address. */
  readonly isListed: boolean
  /** Why the last poll got no answer, for as long as types are waiting for one. */
  readonly outage?: BrokerFault | undefined
  /** Since when it has refused the auth token. */
  readonly refusedSince?: number | undefined
  readonly wasEverConnected: boolean
  /** While no type is connected: since when, and whether that has been reported as an error. */
  readonly absence?: { readonly since: number; readonly isReported: boolean } | undefined
  /** The broker's last word to a type with no connection was that no task can come. */
  readonly hasNoMoreTasks: boolean
  readonly types: ReadonlyMap<string, TypeState>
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
  restsUntil: NEVER,
  lastBootMs: 0,
  failedBoots: 0,
  crashesOnProbe: false,
  hadToKill: false,
})

/** The runners whose broker is not known to have gone. */
export const attachedRunners = ({ runners }: TypeState): ReadonlyArray<RunnerState> =>
  runners.filter(({ isOrphan }) => !isOrphan)

/** Whether a runner may take tasks, now or once it has booted. From n8n 2.30, one that has had its SIGTERM may. */
export const isUsable = ({ isOrphan, isWrittenOff }: RunnerState): boolean => !isOrphan && !isWrittenOff

export const usableRunners = ({ runners }: TypeState): ReadonlyArray<RunnerState> => runners.filter(isUsable)

export const isConnected = ({ link }: TypeState): boolean => link.phase === "connected" || link.phase === "draining"

export const isBooting = ({ upAt }: RunnerState): boolean => upAt === undefined

export const isCrashLoop = ({ count }: Failures): boolean => count >= CRASH_LOOP_RUNS

/** Whether a verdict waits for the broker to answer at all. */
export const awaitsAnswer = ({ broker }: Unjudged): boolean => broker === undefined

/** Whether a verdict waits only for an offer, which shows whether a task is waiting. */
export const awaitsOffer = ({ unjudged }: TypeState): boolean => unjudged.length > 0 && !unjudged.some(awaitsAnswer)
