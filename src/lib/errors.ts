import * as Data from "effect/Data"
import * as Either from "effect/Either"

/** A call to the system has failed. `isIpv6`: only IPv6 addresses refused a connection. */
export class SystemError extends Data.TaggedError("SystemError")<{
  readonly code: string
  readonly isIpv6?: boolean
}> {}

/** The code of a system error, such as ECONNREFUSED. Unlike a message, a code can't hold a secret. */
export const codeOf = (error: unknown): string => {
  // A name with several addresses fails once for each, and a refusal says more than an IPv6 address that has no route.
  const refused = error instanceof AggregateError && error.errors.some(({ code }) => code === "ECONNREFUSED")
  return refused ? "ECONNREFUSED" : String((error as NodeJS.ErrnoException | undefined)?.code ?? "UNKNOWN")
}

/** Whether every address that refused a connection is an IPv6 one. */
export const isRefusedOverIpv6 = (error: unknown): boolean => {
  const attempts: ReadonlyArray<{ code?: string; address?: string } | undefined> =
    error instanceof AggregateError ? error.errors : [error as NodeJS.ErrnoException]
  const refusals = attempts.filter((attempt) => attempt?.code === "ECONNREFUSED")
  return refusals.length > 0 && refusals.every((attempt) => attempt?.address?.includes(":"))
}

export const systemErrorOf = (error: unknown): SystemError =>
  new SystemError({ code: codeOf(error), isIpv6: isRefusedOverIpv6(error) })

/** The result of a call that may throw, such as a read of a file that may be gone. */
export const ifPossible = <A>(call: () => A): A | undefined => Either.getOrUndefined(Either.try(call))

/** Undefined for a text that is not JSON. */
export const parseJson = (text: string): unknown => ifPossible(() => JSON.parse(text))
