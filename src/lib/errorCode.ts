/** The code of a system error, such as ECONNREFUSED. Unlike a message, a code can't hold a secret. */
export const codeOf = (error: unknown): string => {
  // A name with several addresses fails once for each, and a refusal says more than an IPv6 address that has no route.
  const refused = error instanceof AggregateError && error.errors.some(({ code }) => code === "ECONNREFUSED")
  return refused ? "ECONNREFUSED" : String((error as NodeJS.ErrnoException | undefined)?.code ?? "UNKNOWN")
}
