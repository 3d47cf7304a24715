import { Effect, Layer } from "effect"
import { LookUpFailed, Resolver } from "../../../src/broker/Resolver.js"

/** The Resolver service, with names in memory. It dies on a name that the test has not set. */
export class FakeResolver {
  /** "hang" is a timeout after 5 s. */
  readonly names = new Map<string, ReadonlyArray<string> | "fail" | "hang">()
  readonly asked: Array<string> = []

  readonly layer: Layer.Layer<Resolver> = Layer.succeed(Resolver, {
    lookUp: (name) =>
      Effect.suspend(() => {
        this.asked.push(name)
        const answer = this.names.get(name)
        if (answer === undefined) throw new Error(`Nothing should look up ${name}`)
        if (answer === "hang") return Effect.delay(new LookUpFailed({ code: "ETIMEDOUT" }), 5000)
        return answer === "fail" ? new LookUpFailed({ code: "EAI_AGAIN" }) : Effect.succeed(answer)
      }),
  })
}
