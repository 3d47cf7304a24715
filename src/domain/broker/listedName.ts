// What is known of one listed name, and how a look-up changes that.
import type { FleetEvent } from "../Events.js"

export const LOOK_UP_EVERY_MS = 5000
const WARN_EVERY_MS = 60_000
/** The most addresses that musl, the image's C library, gives for a name. */
export const MUSL_MAX_ADDRESSES = 48

/** A look-up that has failed has the `code` of that, and no addresses. */
export interface LookUpResult {
  readonly addresses: ReadonlyArray<string>
  readonly code?: string | undefined
}

interface NameState {
  readonly name: string
  /** The addresses of the last look-up that did not fail. */
  readonly addresses: ReadonlyArray<string>
  /** When the last look-up ended. */
  readonly answeredAt: number
  readonly isFailing: boolean
  readonly hasGiven: boolean
  /** While look-ups give no address: when that was last reported. */
  readonly reportedAt?: number | undefined
}

export const unasked = (name: string): NameState => ({
  name,
  addresses: [],
  answeredAt: Number.NEGATIVE_INFINITY,
  isFailing: false,
  hasGiven: false,
})

/** Docker fails the look-ups of a service that has stopped, and hands its addresses on. So a failure gives none. */
export const givenBy = ({ addresses, isFailing }: NameState): ReadonlyArray<string> => (isFailing ? [] : addresses)

/** `isInUse`: a broker of its last answer is still connected, so a failure is not that of a service that has stopped. */
export const afterLookUp = (
  before: NameState,
  { addresses, code }: LookUpResult,
  isInUse: boolean,
  now: number,
): readonly [NameState, ...ReadonlyArray<FleetEvent>] => {
  const { name, hasGiven, reportedAt } = before
  const isFailing = code !== undefined
  const next = { ...before, addresses: isFailing ? before.addresses : addresses, answeredAt: now, isFailing }
  if (addresses.length > 0) {
    const isAtCap = addresses.length === MUSL_MAX_ADDRESSES && before.addresses.length !== MUSL_MAX_ADDRESSES
    return [
      { ...next, hasGiven: true, reportedAt: undefined },
      ...(isAtCap ? [{ _tag: "NameAtCap", name } as const] : []),
    ]
  }
  // Scaling to zero is normal, and is reported once.
  const isFault = !hasGiven || (isFailing && isInUse)
  if (reportedAt !== undefined && !(isFault && now - reportedAt >= WARN_EVERY_MS)) return [next]
  return [
    { ...next, reportedAt: now },
    { _tag: "NameUnanswered", name, code, hasGiven, isLasting: reportedAt !== undefined },
  ]
}
