// How a broker's state changes. What concerns one type alone goes on to that type's transitions.

import { type BrokerFault, endsDrain, meansAway, meansGone } from "./BrokerFault.js"
import { type BrokerState, isTransient, typesOf } from "./BrokerState.js"
import { type Event, eventOf, type RunnerEvent } from "./Events.js"
import type { Step } from "./runnerTransitions.js"
import type { Stage } from "./Shutdown.js"
import { isAwaitingBroker, isConnected, type TypeState } from "./TypeState.js"
import { afterFact, type Fact } from "./typeTransitions.js"

export type BrokerFact =
  | { readonly _tag: "StageReached"; readonly stage: Stage }
  | { readonly _tag: "Listing"; readonly isListed: boolean }
  | { readonly _tag: "PollAnswered" }
  | { readonly _tag: "PollFailed"; readonly fault: BrokerFault }
  | { readonly _tag: "OfType"; readonly type: string; readonly fact: Fact }

type BrokerStep = readonly [BrokerState, ...ReadonlyArray<Event>]

const inTypes = (state: BrokerState, change: (own: TypeState, type: string) => Step): BrokerStep => {
  const steps = [...state.types].map(([type, own]) => [type, change(own, type)] as const)
  const events = steps.flatMap(([type, [, ...ofType]]) =>
    ofType.map((event) => eventOf({ type, broker: state.broker }, event)),
  )
  return [{ ...state, types: new Map(steps.map(([type, [own]]) => [type, own])) }, ...events]
}

const newsOf = (
  state: BrokerState,
  own: TypeState,
  fault: BrokerFault,
  isLoss: boolean,
  now: number,
): ReadonlyArray<RunnerEvent> => {
  // While stopping, a broker that has gone is no news.
  if (own.stage !== "serving" && (isLoss || meansAway(fault))) return []
  if (isLoss && !state.isListed) return [{ _tag: "UnlistedBrokerLost", fault }]
  const news = {
    _tag: isLoss ? "BrokerLost" : "BrokerFaulted",
    fault,
    isTransient: isTransient(state, own, now),
  } as const
  return fault.kind === "unlisted" && news.isTransient ? [] : [news]
}

/** Reports once that the broker has let no type in for longer than a restart takes. */
const afterAbsence = ([state, ...events]: BrokerStep, fault: BrokerFault, now: number): BrokerStep => {
  const types = typesOf(state)
  if (types.some(isConnected) || state.absence?.isReported) return [state, ...events]
  const since = state.absence?.since ?? now
  const isWanted = state.isListed && types.every(({ stage }) => stage === "serving")
  const isReported = isWanted && now - since >= state.policy.restartMs
  const report = isReported ? [{ _tag: "BrokerStaysAway", broker: state.broker.label, fault } as const] : []
  return [{ ...state, absence: { since, isReported } }, ...events, ...report]
}

const afterReturn = (state: BrokerState, now: number): BrokerStep => {
  const { absence, broker } = state
  const next = { ...state, absence: undefined, wasEverConnected: true, hasNoMoreTasks: false }
  return absence?.isReported
    ? [next, { _tag: "BrokerBack", broker: broker.label, awayMs: now - absence.since }]
    : [next]
}

/** What a fault says of the broker, and of the tasks of the types that met it. */
const afterFault = (
  state: BrokerState,
  fault: BrokerFault,
  metIt: (own: TypeState, type: string) => boolean,
  isLoss: boolean,
  now: number,
): BrokerStep => {
  const isCutOff = [...state.types].some(([type, own]) => metIt(own, type) && !isConnected(own))
  const next = {
    ...state,
    refusedSince: fault.kind === "wrong-token" ? (state.refusedSince ?? now) : undefined,
    hasNoMoreTasks: state.hasNoMoreTasks || (isCutOff && endsDrain(fault, state.wasEverConnected)),
  }
  const step = inTypes(next, (own, type) => {
    if (!metIt(own, type)) return [own]
    const [after, ...events] = isCutOff && meansGone(fault) ? afterFact(own, { _tag: "TasksGone" }, now) : [own]
    return [after, ...newsOf(next, own, fault, isLoss, now), ...events]
  })
  return afterAbsence(step, fault, now)
}

/** What a fact about one type means for the broker as a whole. The type's own state has changed already. */
const afterEffectOnBroker = (state: BrokerState, type: string, fact: Fact, now: number): BrokerStep => {
  switch (fact._tag) {
    case "CallFailed":
    case "ConnectionLost":
      return afterFault(state, fact.fault, (_, name) => name === type, fact._tag === "ConnectionLost", now)
    case "Granted":
    case "GrantGivenUp":
      return [{ ...state, refusedSince: undefined }]
    case "Registered":
      return afterReturn(state, now)
    case "Finished":
      // A broker that is forgotten has a line of its own.
      return state.isListed || state.types.get(type)?.stage !== "serving"
        ? [state, eventOf({ type, broker: state.broker }, { _tag: "TypeStopped" })]
        : [state]
    default:
      return [state]
  }
}

const afterTypeFact = (state: BrokerState, type: string, fact: Fact, now: number): BrokerStep => {
  // The retries of a wrong token cause 429s, which are not the trouble.
  if (fact._tag === "CallFailed" && fact.fault.kind === "rate-limited" && state.refusedSince !== undefined)
    return [state]
  const [changed, ...ofType] = inTypes(state, (own, name) => (name === type ? afterFact(own, fact, now) : [own]))
  const [next, ...ofBroker] = afterEffectOnBroker(changed, type, fact, now)
  return [next, ...ofType, ...ofBroker]
}

export const afterBrokerFact = (state: BrokerState, fact: BrokerFact, now: number): BrokerStep => {
  const isPolledFor = (own: TypeState): boolean => isAwaitingBroker(own) && !own.hasStopped
  switch (fact._tag) {
    case "StageReached":
      return inTypes(state, (own) => afterFact(own, fact, now))
    case "Listing":
      return [{ ...state, isListed: fact.isListed }]
    case "PollAnswered":
      return inTypes({ ...state, outage: undefined, hasNoMoreTasks: false }, (own) =>
        isAwaitingBroker(own) ? afterFact(own, { _tag: "Answered" }, now) : [own],
      )
    case "PollFailed":
      return afterFault({ ...state, outage: fact.fault }, fact.fault, isPolledFor, false, now)
    case "OfType":
      return afterTypeFact(state, fact.type, fact.fact, now)
  }
}
