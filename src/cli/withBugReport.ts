import * as Cause from "effect/Cause"
import * as Effect from "effect/Effect"
import { escapeLine } from "../lib/escape.js"
import { describeBug } from "../observe/bug.js"
import { print } from "./print.js"

/** Turns a defect in a command into one line on stderr, and exit code 1. */
export const withBugReport = (command: Effect.Effect<number>): Effect.Effect<number> =>
  Effect.catchAllCause(command, (cause) => Effect.as(print(escapeLine(describeBug(Cause.squash(cause))), "stderr"), 1))
