import { existsSync } from "node:fs"
import { createRequire } from "node:module"
import * as Either from "effect/Either"
import { interpreterFlags, scriptOf } from "../config/runners/command.js"
import type { Runner } from "../config/runners/runner.js"
import { staleCache } from "../observe/describeRun.js"
import { purposeOf, readCache } from "../preload/cacheFile.js"
import { locateCommand } from "../runner/executable.js"

/** Reads a boot cache as that runner's preload would. Undefined if the runner's command or script is missing. */
export const inspectBootCache = (runner: Runner, path: string): ReturnType<typeof readCache> | undefined =>
  Either.flatMap(locateCommand(runner, process.env.PATH), (node) =>
    Either.try(() => {
      const script = createRequire(path).resolve(scriptOf(runner) ?? "")
      return readCache(path, purposeOf(node, script, interpreterFlags(runner), runner.env.get("NODE_OPTIONS")?.value))
    }),
  ).pipe(Either.getOrUndefined)

/** For a report. Undefined for a runner that gets no preload. */
export const describeBootCache = (runner: Runner): string | undefined => {
  if (runner.preload?._tag !== "File") return undefined
  const { bootCache } = runner.preload
  if (bootCache._tag === "None") return `none, since ${bootCache.reason}`
  if (!existsSync(bootCache.path)) return "absent. --prepare makes one, for a quicker cold start"
  const state = inspectBootCache(runner, bootCache.path)
  return typeof state === "string" ? `not used. ${staleCache(state)}` : state && `used: ${bootCache.path}`
}
