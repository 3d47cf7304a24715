import { lookup } from "node:dns"
import * as Context from "effect/Context"
import * as Data from "effect/Data"
import * as Effect from "effect/Effect"
import * as Layer from "effect/Layer"
import { type Address, isIpAddress } from "../lib/address.js"
import { codeOf } from "../lib/errors.js"

/** Room for the look-ups of a health check, of Sentry and of a single broker's requests. */
const OTHER_LOOK_UPS = 3

export const LOOK_UP_EVERY_MS = 5000

/** A look-up that has failed has the `code` of that, and no addresses. */
export interface LookUpResult {
  readonly addresses: ReadonlyArray<string>
  readonly code?: string | undefined
}

/** The resolver gave no answer, which says nothing about the name. `code` is Node's, or ETIMEDOUT. */
export class LookUpFailed extends Data.TaggedError("LookUpFailed")<{ readonly code: string }> {}

/** The system's resolver, so that the hosts file and the search domains count. */
export class Resolver extends Context.Tag("Resolver")<
  Resolver,
  {
    /** The addresses that a name has in one family. An unknown name has none. */
    readonly lookUp: (name: string, family: 4 | 6) => Effect.Effect<ReadonlyArray<string>, LookUpFailed>
  }
>() {
  static readonly layer = (listed: ReadonlyArray<Address>): Layer.Layer<Resolver> =>
    Layer.sync(Resolver, () => makeResolver(listed))
}

/**
 * A worker with an address of each family is one broker, so IPv6 counts only where there is no IPv4. Each is asked for
 * by itself, because musl fills its few places with IPv6 addresses first.
 */
export const answerFor = ({ lookUp }: Resolver["Type"], name: string): Effect.Effect<LookUpResult> =>
  lookUp(name, 4).pipe(
    Effect.flatMap((found) => (found.length > 0 ? Effect.succeed(found) : lookUp(name, 6))),
    Effect.match({
      onSuccess: (found) => ({ addresses: [...new Set(found)].sort() }),
      onFailure: ({ code }) => ({ addresses: [], code }),
    }),
  )

/** Codes for a name that is unknown, or has no address in that family. */
const NO_ADDRESS = ["ENOTFOUND", "EAI_ADDRFAMILY"]

type Addresses = Effect.Effect<ReadonlyArray<string>, LookUpFailed>

const ask = (name: string, family: number): Promise<Addresses> =>
  new Promise((resolve) =>
    lookup(name, { all: true, family }, (error, answers) => {
      if (error === null) resolve(Effect.succeed(answers.map(({ address }) => address)))
      else resolve(NO_ADDRESS.includes(codeOf(error)) ? Effect.succeed([]) : new LookUpFailed({ code: codeOf(error) }))
    }),
  )

/**
 * A look-up can't be cancelled, and holds one of Node's worker threads until it ends. So a name has one at a time in
 * each family, and there is a thread for each. Node reads their number at its first use of one, and gives half to
 * look-ups.
 */
export const makeResolver = (listed: ReadonlyArray<Address>): Resolver["Type"] => {
  const threads = 2 * (2 * listed.filter(({ host }) => !isIpAddress(host)).length + OTHER_LOOK_UPS)
  process.env.UV_THREADPOOL_SIZE = String(Math.max(threads, Number(process.env.UV_THREADPOOL_SIZE) || 0))
  /** For each look-up that is under way, who waits for it. */
  const underWay = new Map<string, Set<(answer: Addresses) => void>>()
  const start = (name: string, family: number): Set<(answer: Addresses) => void> => {
    const waiters = new Set<(answer: Addresses) => void>()
    underWay.set(`${family} ${name}`, waiters)
    void ask(name, family).then((answer) => {
      underWay.delete(`${family} ${name}`)
      for (const waiter of waiters) waiter(answer)
    })
    return waiters
  }
  // This recurs for as long as the launcher lives, and a plain timer takes less CPU than Effect's timeout.
  return {
    lookUp: (name, family) =>
      Effect.async((resume) => {
        const waiters = underWay.get(`${family} ${name}`) ?? start(name, family)
        const leave = (): void => {
          clearTimeout(deadline)
          waiters.delete(settle)
        }
        const settle = (answer: Addresses): void => {
          leave()
          resume(answer)
        }
        const deadline = setTimeout(() => settle(new LookUpFailed({ code: "ETIMEDOUT" })), LOOK_UP_EVERY_MS)
        waiters.add(settle)
        return Effect.sync(leave)
      }),
  }
}
