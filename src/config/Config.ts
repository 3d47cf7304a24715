import * as Context from "effect/Context"
import * as Data from "effect/Data"
import * as Effect from "effect/Effect"
import * as Layer from "effect/Layer"
import * as Redacted from "effect/Redacted"
import { type Events, emit } from "../domain/Events.js"
import { withoutSecret } from "../lib/redact.js"
import { type Finding, Findings, messagesOf } from "./findings.js"
import type { Host } from "./host.js"
import { resolveRunners } from "./runners/resolve.js"
import type { Runner } from "./runners/runner.js"
import type { Reading } from "./variables/read.js"
import type { Settings } from "./variables/variables.js"

export class ConfigInvalid extends Data.TaggedError("ConfigInvalid")<{ readonly problems: ReadonlyArray<string> }> {}

/** The validated settings, and one runner for each requested type. */
export class Config extends Context.Tag("Config")<
  Config,
  { readonly settings: Settings; readonly runners: ReadonlyArray<Runner> }
>() {
  /** Emits each warning, and fails with every error at once. */
  static readonly layer = (
    types: ReadonlyArray<string>,
    reading: Reading,
    host: Host,
  ): Layer.Layer<Config, ConfigInvalid, Events> =>
    Layer.effect(
      Config,
      Effect.gen(function* () {
        const findings = new Findings(reading.findings)
        const runners = resolveRunners(types, reading.settings, host, findings)
        const said = (level: Finding["level"]): ReadonlyArray<string> =>
          messagesOf(findings.all, level).map((text) => withoutSecret(text, Redacted.value(reading.settings.authToken)))
        for (const message of said("warn")) yield* emit({ _tag: "Warning", message })
        const problems = said("error")
        if (problems.length > 0) return yield* new ConfigInvalid({ problems })
        return { settings: reading.settings, runners }
      }),
    )
}
