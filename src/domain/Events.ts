import * as Context from "effect/Context"
import * as Effect from "effect/Effect"
import * as Layer from "effect/Layer"
import * as Ref from "effect/Ref"
import type * as Scope from "effect/Scope"
import type { Address } from "../lib/address.js"
import type { Loss, Outcome, Staleness, StrayKind, TaskNames } from "../preload/reports.js"
import type { BrokerFault } from "./BrokerFault.js"
import type { Broker } from "./BrokerState.js"
import type { Decision } from "./decide.js"
import type { KnownCause, LastWords, Run } from "./Run.js"
import type { RunnerState } from "./RunnerState.js"
import type { StopCause } from "./Shutdown.js"

type Fatal = { readonly _tag: "Fatal"; readonly message: string } | { readonly _tag: "Bug"; readonly error: unknown }

/** The tasks in the runner, the likeliest cause first, if its preload has told of them. */
type WithTasks = { readonly tasks?: ReadonlyArray<TaskNames> | undefined }

/** What was known of the runner when it printed a known cause. */
export interface Circumstances {
  /** The time since the runner's launch, and so since its grant. */
  readonly afterMs?: number
  /** The runner has taken a task, or says that it is registered. A TCP connection comes before the grant is checked. */
  readonly wasLetIn?: boolean
}

export interface Backlog {
  readonly ageMs: number
  readonly crashes: number
  readonly usable: ReadonlyArray<RunnerState>
  readonly decision: Decision
  /** The last output of a runner that may never have taken a task. */
  readonly lastWords?: LastWords | undefined
}

/** What can happen to one runner type. */
export type RunnerEvent =
  | { readonly _tag: "Unavailable"; readonly problem: string }
  | { readonly _tag: "WaitingForBroker" }
  /** `isTransient`: the broker may just be starting or stopping. */
  | { readonly _tag: "BrokerFaulted"; readonly fault: BrokerFault; readonly isTransient: boolean }
  | { readonly _tag: "BrokerLost"; readonly fault: BrokerFault; readonly isTransient: boolean }
  /** The connection to a broker that is not listed has ended, and none follows. */
  | { readonly _tag: "UnlistedBrokerLost"; readonly fault: BrokerFault }
  | { readonly _tag: "Connected" }
  | { readonly _tag: "Offering" }
  | { readonly _tag: "OfferAccepted" }
  | { readonly _tag: "OffersDropped" }
  /** `waitedMs` is the time since a task was first seen, which includes the boot before the backlog began. */
  | ({ readonly _tag: "Backlog"; readonly waitedMs: number } & Backlog)
  /** Unless an offer was seen to go untaken, the broker has gone or drains, and its tasks may still wait. */
  | { readonly _tag: "BacklogEnded"; readonly wasSeen: boolean }
  | { readonly _tag: "PortTaken"; readonly port: number; readonly instead: number }
  | { readonly _tag: "Launched"; readonly pid: number; readonly isAdded: boolean }
  | { readonly _tag: "RunnerUp"; readonly startMs: number }
  | ({ readonly _tag: "CauseSeen"; readonly cause: KnownCause; readonly line?: string } & Circumstances & WithTasks)
  | { readonly _tag: "TaskEnded"; readonly outcome: Outcome; readonly durationMs: number; readonly names: TaskNames }
  | {
      readonly _tag: "StrayError"
      readonly kind: StrayKind
      readonly text: string
      readonly names: TaskNames | undefined
    }
  | ({ readonly _tag: "LongBlock"; readonly pid: number; readonly ms: number } & WithTasks)
  | { readonly _tag: "PreloadLost"; readonly pid: number; readonly loss: Loss }
  | { readonly _tag: "StaleCache"; readonly staleness: Staleness }
  | { readonly _tag: "RetirementOrdered"; readonly pid: number }
  | {
      readonly _tag: "HealthCheckFailed"
      readonly failures: number
      readonly limit: number
      readonly cause: string
      /** `starting`: its port has never been open. `silent`: the check's time ran out. */
      readonly symptom: "starting" | "silent" | "other"
      readonly isFatal: boolean
      /** How long a runner that is still connected may go on failing. */
      readonly longTaskMs: number
      readonly tasks: ReadonlyArray<TaskNames>
    }
  | { readonly _tag: "Orphaned"; readonly pid: number; readonly fault: BrokerFault }
  | { readonly _tag: "OrphanConnected" }
  | { readonly _tag: "WrittenOff" | "Dismissed"; readonly pid: number }
  /** The kernel has refused a new process or thread since that runner's launch. */
  | { readonly _tag: "ProcessLimitHit" }
  | { readonly _tag: "SigtermSent"; readonly pid: number; readonly target: "command" | "group" }
  | { readonly _tag: "RunEnded"; readonly run: Run }
  | { readonly _tag: "TaskLeftWaiting"; readonly run: Run }
  | { readonly _tag: "EndedWithBroker"; readonly run: Run }
  /** A runner that had shown that it can serve has died. `isExplained`: the evidence points to a task. */
  | { readonly _tag: "CrashedServing"; readonly run: Run; readonly isExplained: boolean }
  | { readonly _tag: "CrashLoopEnded" }
  | { readonly _tag: "CrashLoop"; readonly failures: number; readonly run: Run }
  | { readonly _tag: "BackingOff"; readonly delayMs: number; readonly run: Run }
  | { readonly _tag: "TypeStopped" }
  | Fatal

/** What can happen to a list of brokers. src/fleet emits these, and words them. */
export type FleetEvent =
  | { readonly _tag: "BrokerFound" | "BrokerForgotten" }
  /** This event follows only `BrokerStaysAway`. */
  | { readonly _tag: "BrokerBack"; readonly awayMs: number }
  /** `code` is that of a look-up that failed. Without one, the name is unknown. */
  | {
      readonly _tag: "NameUnanswered"
      readonly name: string
      readonly code: string | undefined
      readonly hasGiven: boolean
      readonly isLasting: boolean
    }
  | { readonly _tag: "NameAtCap"; readonly name: string }
  | { readonly _tag: "NameGivesSeveral"; readonly listed: Address; readonly addresses: ReadonlyArray<string> }
  | { readonly _tag: "TooManyBrokers"; readonly unserved: ReadonlyArray<string> }
  | { readonly _tag: "TooLittleMemory"; readonly brokers: number; readonly eachMiB: number; readonly limitMiB: number }

/** What can happen to the launcher as a whole. */
type LauncherEvent =
  | FleetEvent
  | { readonly _tag: "BrokerStaysAway"; readonly fault: BrokerFault }
  | { readonly _tag: "Notice" | "Warning"; readonly message: string }
  /** `kills` is the kernel's count. Each runner's fiber emits a rise, so the same one may come several times. */
  | { readonly _tag: "MemoryKill"; readonly kills: number; readonly limitMiB: number }
  | { readonly _tag: "Listening"; readonly port: number }
  | { readonly _tag: "StopRequested"; readonly cause: StopCause; readonly deadlineMs: number }
  /** The brokers that are connected and have not begun to stop, those out of reach, and the runners that are left. */
  | { readonly _tag: "StillStopping"; readonly up: number; readonly unreached: number; readonly runners: number }
  | { readonly _tag: "StopForced"; readonly cause: "deadline" | "second signal" }
  | Fatal

/** `broker` is the label of the one that it concerns. */
export type Event = { readonly broker?: string | undefined } & (
  | (RunnerEvent & { readonly runnerType: string })
  | (LauncherEvent & { readonly runnerType?: never })
)

/** A runner type at a broker. */
export interface Subject {
  readonly type: string
  readonly broker: Broker
}

export const eventOf = ({ type, broker }: Subject, event: RunnerEvent): Event => ({
  ...event,
  runnerType: type,
  broker: broker.label,
})

/** A subscriber runs in the emitter's fiber, so it must be quick and must not wait. It observes, and steers nothing. */
type Subscriber = (event: Event) => Effect.Effect<unknown>

/** The one channel from the cycle to every output. */
export class Events extends Context.Tag("Events")<
  Events,
  {
    /** Ends when every subscriber has heard of it, so that all hear of events in one order. */
    readonly emit: (event: Event) => Effect.Effect<void>
    /** Hears every event until the scope closes. */
    readonly subscribe: (subscriber: Subscriber) => Effect.Effect<void, never, Scope.Scope>
  }
>() {
  static readonly layer: Layer.Layer<Events> = Layer.effect(
    Events,
    Effect.map(Ref.make<ReadonlyArray<Subscriber>>([]), (subscribers) => ({
      emit: (event) =>
        Effect.flatMap(Ref.get(subscribers), (all) =>
          Effect.forEach(all, (subscriber) => subscriber(event), { discard: true }),
        ).pipe(Effect.uninterruptible),
      subscribe: (subscriber) =>
        Effect.acquireRelease(
          Ref.update(subscribers, (all) => [...all, subscriber]),
          () => Ref.update(subscribers, (all) => all.filter((other) => other !== subscriber)),
        ),
    })),
  )
}

export const emit = (event: Event): Effect.Effect<void, never, Events> =>
  Effect.flatMap(Events, (events) => events.emit(event))

export const emitFor = (runner: Subject, event: RunnerEvent): Effect.Effect<void, never, Events> =>
  emit(eventOf(runner, event))

export const subscribe = (subscriber: Subscriber): Effect.Effect<void, never, Events | Scope.Scope> =>
  Effect.flatMap(Events, (events) => events.subscribe(subscriber))

export type EventOf<Tag> = Extract<Event, { _tag: Tag }>
