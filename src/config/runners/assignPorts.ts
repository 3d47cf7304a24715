import type { Located } from "../file/decodeEntry.js"
import { FORMS } from "../file/schema.js"
import { type Findings, quoted } from "../findings.js"
import { port as portFormat } from "../variables/valueFormats.js"
import type { Settings } from "../variables/variables.js"

const DEFAULT_PORT = 5681
const PORT_KEY = "health-check-server-port"

/** Gives out each runner's port, refusing one that is spoken for unless it is the launcher's own choice, which moves up. After an error it gives 0. */
export const makePortAssigner = (
  alone: boolean,
  settings: Settings,
  findings: Findings,
): ((runner: Located, isOwnChoice: boolean) => number) => {
  const taken = new Map([
    [5678, "n8n's editor"],
    [5679, "n8n's task broker"],
    [5680, "the launcher"],
    [settings.healthPort, "the launcher"],
  ])
  return ({ entry, invalid, about }, isOwnChoice) => {
    if (invalid.has(PORT_KEY)) return 0
    const text = entry[PORT_KEY]?.trim()
    let port = text ? portFormat.parse(text) : alone ? DEFAULT_PORT : undefined
    while (isOwnChoice && port !== undefined && taken.has(port)) port++
    if (port === undefined) {
      const state = text ? "is not valid" : "is required with more than one runner type"
      findings.error(`${about(PORT_KEY)} ${state}: expected ${FORMS[PORT_KEY]}.`)
    } else if (taken.has(port)) {
      findings.error(`${about(PORT_KEY)} is ${port}, which belongs to ${taken.get(port)}. Choose another.`)
    } else taken.set(port, `runner type ${quoted(entry["runner-type"])}`)
    return port ?? 0
  }
}
