// Whether a runner gets the launcher's preload, and a boot cache.

import { accessSync, constants, existsSync } from "node:fs"
import { join } from "node:path"
import * as Either from "effect/Either"
import { interpreterFlags, stockVersionOf } from "../config/command.js"
import { quoted } from "../config/findings.js"
import type { Host } from "../config/host.js"
import type { BootCache, Preload, Runner } from "../config/Runner.js"
import { type Settings, VARIABLES } from "../config/variables.js"
import { CHANNEL } from "../runner/child.js"
import { type Brief, TESTED_VERSIONS } from "./reports.js"

/** Under Node's permission model, a runner that may not read the file would not start. */
const PERMISSIONS = /(^|\s)--(experimental-)?permission\b/
/** Some of these versions crash on a connection to their health port. */
const BRITTLE_VERSIONS = /^(1|2\.3[34])\./

/** With these, something else takes part in loading modules, and the boot cache would pass it by. */
const LOADER_FLAGS =
  /(?:^|\s)"?(-r|--(?:require|import|(?:experimental-)?loader|enable-source-maps|inspect[\w-]*))(?=[\s="]|$)/

export const COMPILE_CACHE = "NODE_COMPILE_CACHE"
const NO_CACHE = "NODE_DISABLE_COMPILE_CACHE"

const none = (reason: string): { readonly _tag: "None"; readonly reason: string } => ({ _tag: "None", reason })

const flagsOf = (runner: Runner): string =>
  [...interpreterFlags(runner), runner.env.get("NODE_OPTIONS")?.value].join(" ")

/** The file lies among the launcher's own, so whoever can write it could change the launcher too. */
const bootCacheOf = (runner: Runner, host: Host): BootCache => {
  if (runner.env.has(NO_CACHE) || host.env[NO_CACHE]) return none(`${NO_CACHE} is set`)
  if (runner.env.has(COMPILE_CACHE)) return none(`the runner gets a ${COMPILE_CACHE} of your own`)
  const flag = LOADER_FLAGS.exec(flagsOf(runner))?.[1]
  if (flag !== undefined) return none(`the runner starts with ${flag}`)
  return { _tag: "File", path: join(host.ownFolder, `${runner.type.replace(/[^\w-]/g, "_")}.boot-cache`) }
}

/** The preload for n8n's own JavaScript runner, or why there is none. */
export const preloadOf = (runner: Runner, settings: Settings, host: Host): Preload => {
  if (!settings.preload) return none(`${VARIABLES.preload.name} is false`)
  const version = stockVersionOf(runner, host)
  if (version === undefined) return none("no package.json of @n8n/task-runner gives the runner's version")
  if (!TESTED_VERSIONS.test(version)) return none(`it is not tested with version ${quoted(version)} of the runner`)
  if (PERMISSIONS.test(flagsOf(runner))) return none("the runner starts under Node's permission model")
  return {
    _tag: "File",
    path: join(host.ownFolder, "preload.js"),
    mayCrashOnProbe: BRITTLE_VERSIONS.test(version),
    bootCache: bootCacheOf(runner, host),
  }
}

/** The file is gone for a moment while the launcher is upgraded in place, and Node would then refuse to start. */
export const readablePreloadOf = ({ preload }: Runner): string | undefined =>
  preload?._tag === "File" && Either.isRight(Either.try(() => accessSync(preload.path, constants.R_OK)))
    ? preload.path
    : undefined

/** A boot cache is looked for at each launch, so `--prepare` needs no restart. */
export const briefFor = ({ preload }: Runner): Brief => {
  const cache = preload?._tag === "File" ? preload.bootCache : undefined
  return cache?._tag === "File" && (cache.isRecording || existsSync(cache.path))
    ? { channel: CHANNEL, bootCache: cache.path, isRecording: cache.isRecording }
    : { channel: CHANNEL }
}
