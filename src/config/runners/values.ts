// The values of the variables that the stock runners read. The Python runner strips no quotes, and exits on a bad number.
import { RUNNER_VARIABLES } from "../variables/stockVariables.js"
import { VARIABLES } from "../variables/variables.js"

const STOCK = new Map(RUNNER_VARIABLES.map((variable) => [variable.name, variable]))

/** Trimmed and unquoted, if a stock runner reads it. Two quoted words, as NODE_OPTIONS may hold, stay as they are. */
export const tidied = (name: string, value: string): string =>
  STOCK.has(name) || name === VARIABLES.logLevel.name ? value.trim().replace(/^(["'])((?:(?!\1).)*)\1$/, "$2") : value

/** What a number should have been, if that type's runner can't take this one. It completes "expected ...". */
export const numberExpected = (name: string, value: string, type: string): string | undefined => {
  const form = STOCK.get(name)?.number
  if (form === undefined) return undefined
  if (type !== "python" || form === "fraction") {
    return value.trim() !== "" && Number.isFinite(Number(value)) ? undefined : "a plain number, with no unit"
  }
  if (form === "timeout")
    return /^\+?0*[1-9]\d*$/.test(value) ? undefined : "a whole number of seconds above 0, with no unit"
  return /^\+?\d+$/.test(value) ? undefined : "a whole number, with no unit"
}
