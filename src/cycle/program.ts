import * as Effect from "effect/Effect"
import * as Fiber from "effect/Fiber"
import { Config } from "../config/Config.js"
import { type Services, serve } from "./cycle.js"

/** One fiber for each runner type. Interrupting the program stops them all. */
export const program: Effect.Effect<number, never, Services> = Effect.scoped(
  Effect.gen(function* () {
    const { runners } = yield* Config
    const fibers = yield* Effect.forEach(runners, (runner) => Effect.forkScoped(serve(runner)))
    yield* Effect.forEach(fibers, Fiber.join, { concurrency: "unbounded" })
    return 0
  }),
)
