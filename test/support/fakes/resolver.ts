import { Effect, Layer } from "effect"
import { LookUpFailed, Resolver } from "../../../src/fleet/Resolver.js"

const MUSL_MAX_ADDRESSES = 48

/**
 * The Resolver service, with names in memory. As musl does, it gives 48 addresses at most. It dies on a
 * name that the test has not set.
 */
export class FakeResolver {
  /** "fail" is SERVFAIL as glibc gives it. "hang" is the same under musl, or a silent server: a timeout after 5 s. */
  readonly names = new Map<string, ReadonlyArray<string> | "fail" | "hang">()
  readonly asked: Array<string> = []
  onAnswer = (_name: string, _addresses: ReadonlyArray<string>): void => {}

  readonly layer: Layer.Layer<Resolver> = Layer.succeed(Resolver, {
    lookUp: (name, family) =>
      Effect.suspend(() => {
        this.asked.push(name)
        const answer = this.names.get(name)
        if (answer === undefined) throw new Error(`Nothing should look up ${name}`)
        if (answer === "hang") return Effect.delay(new LookUpFailed({ code: "ETIMEDOUT" }), 5000)
        if (answer === "fail") return new LookUpFailed({ code: "EAI_AGAIN" })
        this.onAnswer(name, answer)
        const wanted = answer.filter((address) => address.includes(":") === (family === 6))
        return Effect.succeed(wanted.slice(0, MUSL_MAX_ADDRESSES))
      }),
  })
}
