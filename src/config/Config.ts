import * as Context from "effect/Context"
import * as Data from "effect/Data"
import * as Effect from "effect/Effect"
import * as Layer from "effect/Layer"
import * as Redacted from "effect/Redacted"
import { type Events, emit } from "../domain/Events.js"
import { withoutSecret } from "../lib/redact.js"
import { NAME, VERSION } from "../lib/version.js"
import { Findings, messagesOf } from "./findings.js"
import type { Host } from "./host.js"
import { resolveRunners } from "./runners/resolveRunners.js"
import type { Runner } from "./runners/runner.js"
import { describeRunner, describeSource } from "./runners/summary.js"
import type { Reading } from "./variables/readSettings.js"
import type { Settings } from "./variables/variables.js"

export class ConfigInvalid extends Data.TaggedError("ConfigInvalid")<{ readonly problems: ReadonlyArray<string> }> {}

/** The validated settings, and one runner for each requested type. */
export class Config extends Context.Tag("Config")<
  Config,
  { readonly settings: Settings; readonly runners: ReadonlyArray<Runner> }
>() {
  /** Emits what it has read and each warning, and fails with every error at once. */
  static readonly layer = (
    types: ReadonlyArray<string>,
    reading: Reading,
    host: Host,
  ): Layer.Layer<Config, ConfigInvalid, Events> =>
    Layer.effect(
      Config,
      Effect.gen(function* () {
        const findings = new Findings(reading.findings)
        const { hasFile, runners } = resolveRunners(types, reading.settings, host, findings)
        const safe = (text: string): string => withoutSecret(text, Redacted.value(reading.settings.authToken))
        yield* emit({ _tag: "Notice", message: `${NAME} ${VERSION}, on Node ${process.versions.node}` })
        yield* emit({ _tag: "Notice", message: safe(describeSource(reading.settings, hasFile)) })
        for (const text of messagesOf(findings.all, "warn")) yield* emit({ _tag: "Warning", message: safe(text) })
        const problems = messagesOf(findings.all, "error").map(safe)
        if (problems.length > 0) return yield* new ConfigInvalid({ problems })
        for (const text of runners.flatMap(describeRunner)) yield* emit({ _tag: "Notice", message: safe(text) })
        return { settings: reading.settings, runners }
      }),
    )
}
