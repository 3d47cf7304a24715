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

const ask = (name: string): Promise<ReadonlyArray<string>> =>
  new Promise((resolve, reject) =>
    lookup(name, { all: true }, (error, answers) => {
      if (error === null) resolve(answers.map(({ address }) => address))
      else if (error.code === "ENOTFOUND") resolve([])
      else reject(error)
    }),
  )

/**
 * A look-up can't be cancelled, and holds one of Node's worker threads until it ends. So a name has one at a time, and
 * there is a thread for each name. Node reads their number at its first use of one, and gives half to look-ups.
 */
export const makeResolver = (listed: ReadonlyArray<Listed>): Resolver["Type"] => {
  const threads = 2 * (listed.filter(({ host }) => !isAddress(host)).length + OTHER_LOOK_UPS)
  process.env.UV_THREADPOOL_SIZE = String(Math.max(threads, Number(process.env.UV_THREADPOOL_SIZE) || 0))
  const underWay = new Map<string, Promise<ReadonlyArray<string>>>()
  const answerFor = (name: string): Promise<ReadonlyArray<string>> => {
    const answer = underWay.get(name) ?? ask(name).finally(() => underWay.delete(name))
    underWay.set(name, answer)
    return answer
  }
  return {
    lookUp: (name) =>
      Effect.timeoutFail(
        Effect.tryPromise({ try: () => answerFor(name), catch: (error) => new LookUpFailed({ code: codeOf(error) }) }),
        { duration: LOOK_UP_EVERY_MS, onTimeout: () => new LookUpFailed({ code: "ETIMEDOUT" }) },
      ),
  }
}
