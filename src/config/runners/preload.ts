// Whether a runner gets the launcher's preload.
import { join } from "node:path"
import { TESTED_VERSIONS } from "../../domain/runner/reports.js"
import { quoted } from "../findings.js"
import type { Host } from "../host.js"
import { type Settings, VARIABLES } from "../variables/variables.js"
import type { Preload, Runner } from "./runner.js"
import { runsStockScript, stockVersionOf } from "./stockScript.js"

/** Under Node's permission model, a runner that may not read the file would not start. */
const PERMISSIONS = /(^|\s)--(experimental-)?permission\b/
/** Some of these versions crash on a connection to their health port. */
const BRITTLE_VERSIONS = /^(1|2\.3[34])\./

const none = (reason: string): Preload => ({ _tag: "None", reason })

/** The preload, or why there is none. Undefined for any program but n8n's own JavaScript runner. */
export const preloadOf = (runner: Runner, settings: Settings, host: Host): Preload | undefined => {
  if (!runsStockScript(runner, host)) return undefined
  if (!settings.preload) return none(`${VARIABLES.preload.name} is false`)
  const version = stockVersionOf(runner, host)
  if (version === undefined) return none("no package.json of @n8n/task-runner gives the runner's version")
  if (!TESTED_VERSIONS.test(version)) return none(`it is not tested with version ${quoted(version)} of the runner`)
  if ([...runner.args, runner.env.get("NODE_OPTIONS")?.value ?? ""].some((text) => PERMISSIONS.test(text)))
    return none("the runner starts under Node's permission model")
  return { _tag: "File", path: join(host.ownFolder, "preload.js"), mayCrashOnProbe: BRITTLE_VERSIONS.test(version) }
}
