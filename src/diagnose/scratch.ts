import { mkdtempSync, rmSync } from "node:fs"
import { join } from "node:path"
import * as Effect from "effect/Effect"
import type * as Scope from "effect/Scope"
import { temporaryFoldersOf } from "../config/runners/pitfalls.js"
import type { Runner } from "../config/runners/runner.js"

/**
 * The same runner, with a temporary folder of its own until the scope closes. The trial kills its runners, and Python
 * would leave a pymp-* folder each time. It is made in the first place that Python itself would use, if there is any.
 */
export const withScratchFolder = (runner: Runner): Effect.Effect<Runner, never, Scope.Scope> => {
  const places = temporaryFoldersOf(runner)
  return Effect.acquireRelease(
    Effect.firstSuccessOf(places.map((place) => Effect.try(() => mkdtempSync(join(place, "trial"))))),
    (folder) => Effect.ignore(Effect.try(() => rmSync(folder, { recursive: true, force: true, maxRetries: 3 }))),
  ).pipe(
    Effect.map(
      (value): Runner => ({ ...runner, env: new Map(runner.env).set("TMPDIR", { value, origin: "launcher" }) }),
    ),
    Effect.orElseSucceed(() => runner),
  )
}
