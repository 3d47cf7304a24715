// A bundle of its own, which a launcher that serves never loads. Only plain values cross from the main one.
import * as Effect from "effect/Effect"
import { withBugReport } from "../cli/withBugReport.js"
import { realHost } from "../config/host.js"
import { STOP_SIGNALS } from "../domain/stopStages.js"
import { withMonotonicClock } from "../lib/monotonic.js"
import { check } from "./check.js"
import { prepareType } from "./prepareType.js"
import { withEachRunner } from "./trial.js"
import { tryType } from "./tryType.js"

const signalled = Effect.async<1>((resume) => {
  for (const signal of STOP_SIGNALS) process.on(signal, () => resume(Effect.succeed(1)))
})

const MODES = {
  Check: check,
  Trial: (types, host) => withEachRunner(tryType, types, host),
  Prepare: (types, host) => withEachRunner(prepareType, types, host),
} satisfies Record<string, typeof check>

/** Gives the exit code. A signal interrupts the work, which ends whatever it has started. */
export const diagnose = (mode: keyof typeof MODES, types: ReadonlyArray<string>): Promise<number> =>
  Effect.runPromise(Effect.raceFirst(signalled, MODES[mode](types, realHost())).pipe(withBugReport, withMonotonicClock))
