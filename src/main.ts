import "./tuning.js"
import { makeRunMain } from "@effect/platform/Runtime"
import * as Effect from "effect/Effect"
import * as Exit from "effect/Exit"
import { invocationOf, print, probe, withBugReport } from "./cli/commands.js"
import { realHost } from "./config/host.js"
import { launch } from "./launcher.js"

const main: Effect.Effect<number> = Effect.gen(function* () {
  const invocation = yield* Effect.promise(() => invocationOf(process.argv.slice(2)))
  switch (invocation._tag) {
    case "Launch":
      return yield* launch(invocation.types, realHost())
    case "Check":
    case "Trial":
    case "Prepare":
      return yield* Effect.promise(async () =>
        (await import("./diagnose/diagnose.js")).diagnose(invocation._tag, invocation.types),
      )
    case "Probe":
      return yield* probe(realHost())
    case "Print":
      yield* print(invocation.text, invocation.exitCode === 0 ? "stdout" : "stderr")
      return invocation.exitCode
  }
}).pipe(withBugReport)

// NodeRuntime.runMain would interrupt the program on the first signal, where the launcher has to drain.
const runMain = makeRunMain(({ fiber, teardown }) => fiber.addObserver((outcome) => teardown(outcome, process.exit)))

runMain(main, {
  disablePrettyLogger: true,
  teardown: (outcome, exitWith) => exitWith(Exit.isSuccess(outcome) ? Number(outcome.value) : 1),
})
