import { quoted } from "../findings.js"
import { ALLOW_LISTS } from "../variables/stockVariables.js"
import type { Settings } from "../variables/variables.js"
import type { Runner } from "./runner.js"

export const TIME_ZONE = "GENERIC_TIMEZONE"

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
