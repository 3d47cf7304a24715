// The wording of what happens to the set of brokers, for the log and for --check.
import { VARIABLES } from "../config/variables.js"
import type { FleetEvent } from "../domain/Events.js"
import { type Address, authorityOf } from "../lib/address.js"
import { inSeconds, type Line } from "../log/wording.js"
import { MAX_BROKERS, MUSL_MAX_ADDRESSES } from "./names.js"

const BROKERS = VARIABLES.brokers.name
const MAX_SHOWN = 5

const some = (addresses: ReadonlyArray<string>): string =>
  addresses.slice(0, MAX_SHOWN).join(", ") + (addresses.length > MAX_SHOWN ? ", ..." : "")

export const describeSeveral = (listed: Address, addresses: ReadonlyArray<string>): string =>
  `The task broker's name ${listed.host} gives ${addresses.length} addresses (${some(addresses)}), and the launcher serves only one. If they are separate workers, the others' Code nodes time out: set ${BROKERS}=${authorityOf(listed)} in place of ${VARIABLES.brokerUri.name}.`

/** `code` is that of a look-up that failed. */
export const describeUnanswered = (name: string, code: string | undefined, hasGiven = false): string => {
  const what = code === undefined ? "gives no address" : `can't be looked up (${code})`
  const effect = hasGiven ? " Brokers that are connected stay served, but no new one is found." : ""
  return `The name ${name} ${what}.${effect} Check it in ${BROKERS}.`
}

export const describeAtCap = (name: string): string =>
  `The name ${name} gives exactly ${MUSL_MAX_ADDRESSES} addresses, which is the most that the C library of an Alpine image gives. Any further workers get no runner. To serve more, spread them over several names in ${BROKERS}.`

const describeName = ({ name, code, hasGiven, isLasting }: Extract<FleetEvent, { _tag: "NameUnanswered" }>): Line => {
  if (isLasting) return ["warn", describeUnanswered(name, code, hasGiven)]
  if (!hasGiven) return ["info", describeUnanswered(name, code)]
  return code === undefined
    ? ["info", `The name ${name} gives no address any more. That is normal if its workers have stopped.`]
    : [
        "info",
        `The name ${name} can't be looked up (${code}), so no new connection is made to its workers. Those that are connected stay served. Under Docker, that is normal if its workers have stopped.`,
      ]
}

export const describeTooMany = (unserved: ReadonlyArray<string>): string =>
  `One launcher serves at most ${MAX_BROKERS} task brokers, so ${unserved.length} more get no runner (${some(unserved)}). Split the workers between launchers.`

export const describeFleet = (event: FleetEvent): Line => {
  switch (event._tag) {
    case "BrokerFound":
      return ["info", "Found a task broker"]
    case "BrokerForgotten":
      return ["info", "The task broker is not listed and the launcher has no connection to it, so it is forgotten"]
    case "BrokerBack":
      return ["info", `The task broker is back, after ${inSeconds(event.awayMs)}`]
    case "NameUnanswered":
      return describeName(event)
    case "NameAtCap":
      return ["warn", describeAtCap(event.name)]
    case "NameGivesSeveral":
      return ["warn", describeSeveral(event.listed, event.addresses)]
    case "TooManyBrokers":
      return ["warn", describeTooMany(event.unserved), "too many"]
    case "TooLittleMemory": {
      const { brokers, eachMiB, limitMiB } = event
      return [
        "warn",
        `The memory limit of ${Math.floor(limitMiB)} MiB can't hold a runner for each task broker (${brokers} at about ${eachMiB} MiB). Runners start regardless, and the system may kill them. Raise the limit above ${brokers * eachMiB} MiB.`,
        "memory",
      ]
    }
  }
}
