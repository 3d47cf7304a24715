import * as Effect from "effect/Effect"

/** Writes a command's answer, and waits until it is out or its reader has gone. */
export const print = (text: string, stream: "stdout" | "stderr"): Effect.Effect<void> =>
  Effect.async((resume) => {
    process[stream].on("error", () => {}).write(`${text}\n`, () => resume(Effect.void))
  })

/** Output that is redirected has no width, so that each message stays one line to search for. */
export const terminalWidth = (): number => process.stdout.columns || Number.POSITIVE_INFINITY
