import * as NodeRuntime from "@effect/platform-node/NodeRuntime"
import * as Effect from "effect/Effect"
import { parseArguments } from "./cli/parser.js"
import { realHost } from "./config/host.js"
import { launch } from "./launcher.js"

Effect.gen(function* () {
  const invocation = yield* Effect.promise(() => parseArguments(process.argv.slice(2)))
  if (invocation._tag === "Launch") process.exitCode = yield* launch([...new Set(invocation.types)], realHost())
  else {
    ;(invocation.exitCode === 0 ? process.stdout : process.stderr).write(`${invocation.text}\n`)
    process.exitCode = invocation.exitCode
  }
}).pipe(NodeRuntime.runMain)
