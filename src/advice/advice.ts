// Warnings about a configuration that is valid, and may not do what its author meant. None of them changes a runner.

import { ownEnvironment } from "../config/environment.js"
import type { Findings } from "../config/findings.js"
import type { Host } from "../config/host.js"
import type { Resolved } from "../config/resolveRunners.js"
import { type Settings, VARIABLES } from "../config/variables.js"
import { warnOfDropped } from "./dropped.js"
import { warnOfNames } from "./misspeltNames.js"
import { type Occasion, warnOfPitfalls } from "./pitfalls.js"

/** Gives the step that adds every piece of advice to the findings. */
export const adviceFor =
  (occasion: Occasion, settings: Settings, host: Host) =>
  ({ runners, entries }: Resolved, findings: Findings): void => {
    for (const entry of entries) {
      const type = entry["runner-type"]
      const assigned = Object.keys({ ...entry["default-env"], ...entry["env-overrides"] })
      warnOfNames(
        [...(entry["allowed-env"] ?? []), ...assigned],
        ` in the entry of runner type ${type}`,
        [type],
        findings,
      )
    }
    const types = runners.map(({ type }) => type)
    const own = ownEnvironment(settings, host)
    warnOfNames(Object.keys(host.env), "", types, findings)
    warnOfNames(settings.passEnv, ` in ${VARIABLES.passEnv.name}`, types, findings)
    warnOfPitfalls(runners, occasion, own, host, findings)
    warnOfDropped(runners, own, settings, host, findings)
  }
