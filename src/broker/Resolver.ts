import { lookup } from "node:dns"
import * as Context from "effect/Context"
import * as Data from "effect/Data"
import * as Effect from "effect/Effect"
import * as Layer from "effect/Layer"
import { isAddress, type Listed, LOOK_UP_EVERY_MS } from "../domain/brokers.js"
import { codeOf } from "../lib/errorCode.js"

/** Room for the look-ups of a health check, of Sentry and of a single broker's requests. */
const OTHER_LOOK_UPS = 3

/** The resolver gave no answer, which says nothing about the name. `code` is Node's, or ETIMEDOUT. */
export class LookUpFailed extends Data.TaggedError("LookUpFailed")<{ readonly code: string }> {}

/** The system's resolver, so that the hosts file and the search domains count. */
export class Resolver extends Context.Tag("Resolver")<
  Resolver,
  {
    /** Every address of a name. An unknown name has none. */
    readonly lookUp: (name: string) => Effect.Effect<ReadonlyArray<string>, LookUpFailed>
  }
>() {
  static readonly layer = (listed: ReadonlyArray<Listed>): Layer.Layer<Resolver> =>
    Layer.sync(Resolver, () => makeResolver(listed))
}

type Answer = Effect.Effect<ReadonlyArray<string>, LookUpFailed>

const ask = (name: string): Promise<Answer> =>
  new Promise((resolve) =>
    lookup(name, { all: true }, (error, answers) => {
      if (error === null) resolve(Effect.succeed(answers.map(({ address }) => address)))
      else resolve(error.code === "ENOTFOUND" ? Effect.succeed([]) : new LookUpFailed({ code: codeOf(error) }))
    }),
  )

/**
 * A look-up can't be cancelled, and holds one of Node's worker threads until it ends. So a name has one at a time, and
 * there is a thread for each name. Node reads their number at its first use of one, and gives half to look-ups.
 */
export const makeResolver = (listed: ReadonlyArray<Listed>): Resolver["Type"] => {
  const threads = 2 * (listed.filter(({ host }) => !isAddress(host)).length + OTHER_LOOK_UPS)
  process.env.UV_THREADPOOL_SIZE = String(Math.max(threads, Number(process.env.UV_THREADPOOL_SIZE) || 0))
  /** For each look-up that is under way, who waits for it. */
  const underWay = new Map<string, Set<(answer: Answer) => void>>()
  const start = (name: string): Set<(answer: Answer) => void> => {
    const waiters = new Set<(answer: Answer) => void>()
    underWay.set(name, waiters)
    void ask(name).then((answer) => {
      underWay.delete(name)
      for (const waiter of waiters) waiter(answer)
    })
    return waiters
  }
  // This recurs for as long as the launcher lives, and a plain timer takes less CPU than Effect's timeout.
  return {
    lookUp: (name) =>
      Effect.async((resume) => {
        const waiters = underWay.get(name) ?? start(name)
        const leave = (): void => {
          clearTimeout(deadline)
          waiters.delete(settle)
        }
        const settle = (answer: Answer): void => {
          leave()
          resume(answer)
        }
        const deadline = setTimeout(() => settle(new LookUpFailed({ code: "ETIMEDOUT" })), LOOK_UP_EVERY_MS)
        waiters.add(settle)
        return Effect.sync(leave)
      }),
  }
}
