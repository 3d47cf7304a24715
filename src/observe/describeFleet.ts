// The wording of what happens to the set of brokers, for the log and for --check.
import { VARIABLES } from "../config/variables/variables.js"
import { authorityOf, type Listed, MAX_BROKERS } from "../domain/brokers.js"
import type { FleetEvent } from "../domain/Events.js"
import type { Line } from "./runs.js"

const BROKERS = VARIABLES.brokers.name
const MAX_SHOWN = 5

const some = (addresses: ReadonlyArray<string>): string =>
  addresses.slice(0, MAX_SHOWN).join(", ") + (addresses.length > MAX_SHOWN ? ", ..." : "")

export const describeSeveral = (listed: Listed, addresses: ReadonlyArray<string>): string =>
  `The task broker's name ${listed.host} gives ${addresses.length} addresses (${some(addresses)}), and the launcher serves only one. If they are separate workers, the others' Code nodes time out: set ${BROKERS}=${authorityOf(listed)} in place of ${VARIABLES.brokerUri.name}.`

/** `code` is that of a look-up that failed. */
export const describeUnanswered = (name: string, code: string | undefined): string =>
  code === undefined
    ? `The name ${name} gives no address. Check it in ${BROKERS}, and that its workers are up and share a network with the launcher.`
    : `The name ${name} can't be looked up (${code}). Check it in ${BROKERS}, and that the name server answers.`

export const describeTooMany = (unserved: ReadonlyArray<string>): string =>
  `One launcher serves at most ${MAX_BROKERS} task brokers, so ${unserved.length} more get no runner (${some(unserved)}). Split the workers between launchers.`

export const describeFleet = (event: FleetEvent): Line => {
  switch (event._tag) {
    case "BrokerFound":
      return ["info", "Found a task broker"]
    case "BrokerForgotten":
      return ["info", "The task broker is no longer listed and has gone, so it is forgotten"]
    case "NameUnanswered": {
      const kept = event.code === undefined ? "" : " Its last answer stays in use."
      return [event.isTransient ? "info" : "warn", describeUnanswered(event.name, event.code) + kept]
    }
    case "NameGivesSeveral":
      return ["warn", describeSeveral(event.listed, event.addresses)]
    case "TooManyBrokers":
      return ["warn", describeTooMany(event.unserved)]
    case "TooLittleMemory": {
      const { brokers, eachMiB, limitMiB } = event
      return [
        "warn",
        `The memory limit of ${Math.floor(limitMiB)} MiB can't hold a runner for each task broker (${brokers} at about ${eachMiB} MiB). Runners start regardless, and the system may kill them. Raise the limit above ${brokers * eachMiB} MiB, or give this launcher fewer brokers.`,
      ]
    }
  }
}
