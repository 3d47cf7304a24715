import type { Watched } from "../lib/watched.js"
import type { Running } from "../runner/running.js"

/** One of a type's runners, from the decision to launch it until its run has ended. */
export interface Member {
  readonly id: symbol
  /** It was started for a backlog, beside the first. */
  readonly isAdded: boolean
  readonly launchedAt: number
  /** When its health port opened. */
  readonly upAt?: number
  readonly isStable?: boolean
  /** Undefined until its process has started. */
  readonly running?: Running
  /** Its broker has gone, and its grant with it. */
  readonly isOrphan?: boolean
}

/** All that the fibers of one runner type share. */
export interface TypeState {
  readonly members: ReadonlyArray<Member>
  readonly lastExitAt: number
  /** Failed runs in a row. */
  readonly failures: number
  /** Failed runs whose pause has not ended. */
  readonly backOffs: number
  /** Early exits that have no verdict yet. */
  readonly doubts: number
  /** How often the broker has shown that a task is waiting. */
  readonly tasksSeen: number
  /** The command or the workdir is missing. */
  readonly isUnavailable: boolean
  /** Its runners crash on any connection to their health port. */
  readonly isBrittle: boolean
  /** The last word from the broker was that no task can come. */
  readonly brokerIsDone: boolean
  /** A runner had to be killed while stopping. */
  readonly tookKill: boolean
}

export type State = Watched<TypeState>

export const INITIAL: TypeState = {
  members: [],
  lastExitAt: Number.NEGATIVE_INFINITY,
  failures: 0,
  backOffs: 0,
  doubts: 0,
  tasksSeen: 0,
  isUnavailable: false,
  isBrittle: false,
  brokerIsDone: false,
  tookKill: false,
}

export const hasNoRunner = ({ members }: TypeState): boolean => members.length === 0

export const lacksFirst = ({ members }: TypeState): boolean => members.every(({ isAdded }) => isAdded)

/** A change that sets some fields. */
export const setting =
  (fields: Partial<TypeState>) =>
  (state: TypeState): TypeState => ({ ...state, ...fields })

/** A change that sets some fields of one member. */
export const settingMember =
  (id: symbol, fields: Partial<Member>) =>
  (state: TypeState): TypeState => ({
    ...state,
    members: state.members.map((member) => (member.id === id ? { ...member, ...fields } : member)),
  })

/** A change that adds to a count. */
export const adding =
  (count: "failures" | "backOffs" | "doubts" | "tasksSeen", step: 1 | -1) =>
  (state: TypeState): TypeState => ({ ...state, [count]: state[count] + step })

export const withoutMember =
  (id: symbol) =>
  (state: TypeState): TypeState => ({ ...state, members: state.members.filter((member) => member.id !== id) })
