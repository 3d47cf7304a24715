import { quoted } from "../findings.js"
import { ALLOW_LISTS } from "../variables/stock.js"
import type { Settings } from "../variables/variables.js"
import type { Runner } from "./runner.js"

/** Where the settings came from. */
export const describeSource = ({ configPath }: Settings, hasFile: boolean): string =>
  hasFile
    ? `Using the config file ${configPath}`
    : `There is no config file at ${configPath}, so the built-in runners serve`

/** What a type may import. A type of the operator's own shows the lists that it has. */
export const describeAllowLists = ({ type, env, source }: Runner): string => {
  const lists = ALLOW_LISTS.filter(
    ({ name, readBy }) => readBy === type || (env.has(name) && type !== "javascript" && type !== "python"),
  )
  const shown = lists.map(({ name }) => {
    const value = env.get(name)?.value
    return value === undefined && env.has(`${name}_FILE`) ? `${name} from its _FILE` : `${name}=${value || "(none)"}`
  })
  return `Runner type ${quoted(type)} (${source}) ${shown.length > 0 ? `may import: ${shown.join(" ")}` : "has no allow-list"}`
}
