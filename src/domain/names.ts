// What is known of one listed name, and how a look-up changes that.
import type { FleetEvent } from "./Events.js"

export const LOOK_UP_EVERY_MS = 5000
/**
 * Docker often answers SERVFAIL for a service that has stopped, so a failure keeps the last answer for only this long.
 */
const KEPT_MS = 60_000
const WARN_EVERY_MS = 60_000
/** The most addresses that musl, the image's C library, gives for a name. */
export const MUSL_MAX_ADDRESSES = 48

/** A look-up that has failed has the `code` of that, and no addresses. */
export interface Answer {
  readonly addresses: ReadonlyArray<string>
  readonly code?: string | undefined
}

export interface NameState {
  readonly name: string
  /** Those of the last look-up that did not fail, and its time. */
  readonly addresses: ReadonlyArray<string>
  readonly answeredAt: number
  readonly isFailing: boolean
  readonly hasGiven: boolean
  /** While look-ups give no address: when that was last told. */
  readonly toldAt?: number | undefined
}

export const unasked = (name: string): NameState => ({
  name,
  addresses: [],
  answeredAt: Number.NEGATIVE_INFINITY,
  isFailing: false,
  hasGiven: false,
})

export const expiryOf = ({ isFailing, answeredAt }: NameState): number =>
  isFailing ? answeredAt + KEPT_MS : Number.POSITIVE_INFINITY

export const givenBy = (state: NameState, now: number): ReadonlyArray<string> =>
  now < expiryOf(state) ? state.addresses : []

/** `isInUse`: a broker of its last answer is still connected, so a failure is not that of a service that has stopped. */
export const afterLookUp = (
  before: NameState,
  { addresses, code }: Answer,
  isInUse: boolean,
  now: number,
): readonly [NameState, ...ReadonlyArray<FleetEvent>] => {
  const { name, hasGiven, toldAt } = before
  const next =
    code === undefined ? { ...before, addresses, answeredAt: now, isFailing: false } : { ...before, isFailing: true }
  if (addresses.length > 0) {
    const isAtCap = addresses.length === MUSL_MAX_ADDRESSES && before.addresses.length !== MUSL_MAX_ADDRESSES
    return [{ ...next, hasGiven: true, toldAt: undefined }, ...(isAtCap ? [{ _tag: "NameAtCap", name } as const] : [])]
  }
  // Scaling to zero is normal, and is told once.
  const isFault = !hasGiven || (code !== undefined && isInUse)
  if (toldAt !== undefined && !(isFault && now - toldAt >= WARN_EVERY_MS)) return [next]
  return [
    { ...next, toldAt: now },
    { _tag: "NameUnanswered", name, code, hasGiven, isLasting: toldAt !== undefined },
  ]
}
