import * as Cause from "effect/Cause"
import * as Effect from "effect/Effect"
import { escapeLine } from "../lib/safeText.js"
import { describeBug } from "../observe/bug.js"

/** Writes a command's answer, and waits until it is out or its reader has gone. */
export const print = (text: string, stream: "stdout" | "stderr"): Effect.Effect<void> =>
  Effect.async((resume) => {
    process[stream].on("error", () => {}).write(`${text}\n`, () => resume(Effect.void))
  })

/** Turns a defect in a command into one line on stderr, and exit code 1. */
export const withBugReport = (command: Effect.Effect<number>): Effect.Effect<number> =>
  Effect.catchAllCause(command, (cause) => Effect.as(print(escapeLine(describeBug(Cause.squash(cause))), "stderr"), 1))
