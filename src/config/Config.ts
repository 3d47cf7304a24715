import * as Context from "effect/Context"
import * as Data from "effect/Data"
import * as Effect from "effect/Effect"
import * as Layer from "effect/Layer"
import * as Redacted from "effect/Redacted"
import { type Events, emit } from "../domain/Events.js"
import { withoutSecret } from "../lib/safeText.js"
import { NAME, VERSION } from "../lib/version.js"
import { messagesOf, quoted } from "./findings.js"
import type { Host } from "./host.js"
import type { Runner } from "./Runner.js"
import type { SettingsRead } from "./readSettings.js"
import { type Advice, resolveRunners } from "./resolveRunners.js"
import { ALLOW_LISTS, TIME_ZONE } from "./stockVariables.js"
import type { Settings } from "./variables.js"

class ConfigInvalid extends Data.TaggedError("ConfigInvalid")<{ readonly problems: ReadonlyArray<string> }> {}

/** The validated settings, and one runner for each requested type. */
export class Config extends Context.Tag("Config")<
  Config,
  { readonly settings: Settings; readonly runners: ReadonlyArray<Runner> }
>() {
  /** Emits what it has read and each warning, with those that `advise` adds, and fails with every error at once. */
  static readonly layer = (
    types: ReadonlyArray<string>,
    reading: SettingsRead,
    host: Host,
    advise: Advice,
  ): Layer.Layer<Config, ConfigInvalid, Events> =>
    Layer.effect(
      Config,
      Effect.gen(function* () {
        const { settings, hasFile, runners, findings } = resolveRunners(types, reading, host, advise)
        const safe = (text: string): string => withoutSecret(text, Redacted.value(settings.authToken))
        yield* emit({ _tag: "Notice", message: `${NAME} ${VERSION}, on Node ${process.versions.node}` })
        yield* emit({ _tag: "Notice", message: safe(describeSource(settings, hasFile)) })
        for (const text of messagesOf(findings.all, "warn")) yield* emit({ _tag: "Warning", message: safe(text) })
        const problems = messagesOf(findings.all, "error").map(safe)
        if (problems.length > 0) return yield* new ConfigInvalid({ problems })
        for (const text of runners.flatMap(describeRunner)) yield* emit({ _tag: "Notice", message: safe(text) })
        return { settings, runners }
      }),
    )
}

/** Where the settings came from. */
export const describeSource = ({ configPath }: Settings, hasFile: boolean): string =>
  hasFile
    ? `Using the config file ${configPath}`
    : `There is no config file at ${configPath}, so the built-in runners serve`

/** What a type may import. A type of the operator's own shows the lists that it has. */
const describeAllowLists = ({ type, env, source }: Runner): string => {
  const lists = ALLOW_LISTS.filter(
    ({ name, readBy }) => readBy === type || (env.has(name) && type !== "javascript" && type !== "python"),
  )
  const shown = lists.map(({ name }) => {
    const value = env.get(name)?.value
    return value === undefined && env.has(`${name}_FILE`) ? `${name} from its _FILE` : `${name}=${value || "(none)"}`
  })
  return `Runner type ${quoted(type)} (${source}) ${shown.length > 0 ? `may import: ${shown.join(" ")}` : "has no allow-list"}`
}

export const timeZoneOf = ({ type, env }: Runner): string | undefined => {
  if (type !== "javascript") return undefined
  if (!env.has(TIME_ZONE) && env.has(`${TIME_ZONE}_FILE`)) return `that of ${TIME_ZONE}_FILE`
  if (env.get(TIME_ZONE)?.value === "") return `not valid, since ${TIME_ZONE} is empty`
  return env.get(TIME_ZONE)?.value ?? `America/New_York, since the runner gets no ${TIME_ZONE}`
}

/** What a type's Code nodes can count on. */
export const describeRunner = (runner: Runner): ReadonlyArray<string> => {
  const zone = timeZoneOf(runner)
  const { type, preload } = runner
  return [
    describeAllowLists(runner),
    ...(zone ? [`The time zone of JavaScript Code nodes is ${zone}`] : []),
    ...(preload?._tag === "None" ? [`Runner type ${quoted(type)} gets no preload, since ${preload.reason}`] : []),
  ]
}
