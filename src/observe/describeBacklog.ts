// The wording of a backlog, for the log and for /readyz.
import { VARIABLES } from "../config/variables.js"
import type { BrokerFault } from "../domain/BrokerFault.js"
import { type Decision, isMomentary } from "../domain/decide.js"
import type { RunnerEvent } from "../domain/Events.js"
import { isUp, type RunnerState } from "../domain/RunnerState.js"
import type { Limit, QueueObstacle } from "../domain/TypeState.js"
import { describeLastWords, type Line } from "../log/wording.js"

const MAX_RUNNERS = VARIABLES.maxRunners.name

const describeLimit = ({ max, setBy }: Limit): string => {
  const reached = `The limit of ${max} ${max === 1 ? "runner" : "runners"}`
  const raise = `Raise ${MAX_RUNNERS} if the container has the memory and the cores.`
  if (setBy === "file") return `${reached} is reached. Raise "max-runners" in the config file, or set ${MAX_RUNNERS}.`
  if (setBy === "variable" || setBy === "default") return `${reached} is reached. ${raise}`
  return `${reached} is reached: that is the default where ${setBy} is set. ${raise}`
}

const describeStart = (obstacle: QueueObstacle | BrokerFault | undefined): string => {
  switch (obstacle) {
    case undefined:
      return "The launcher has asked the task broker for a new runner's grant."
    case "grants":
      return "A runner is waiting for its turn to boot, while the launcher asks for another runner's grant."
    case "boots":
      return "A runner is waiting for its turn to boot, behind others. Give the launcher more cores, or fewer brokers."
    default:
      return `No runner can start, because the task broker gives no grant: ${obstacle.detail}. Check n8n's log and its load.`
  }
}

const describeDecision = (decision: Decision): string => {
  if (decision._tag === "Start") return describeStart(decision.obstacle)
  const reason = decision._tag === "Offer" ? ({ _tag: "Offering" } as const) : decision.reason
  switch (reason._tag) {
    case "Booting":
      return reason.isOverdue
        ? "A runner has started, but is not up yet. Give it more CPU, or see with --trial what holds it up."
        : "A runner is starting."
    case "BackingOff":
      return "The last run failed, so the next launch has to wait. Mend the cause that the log gives for it."
    case "Unavailable":
      return "No other runner can start, because its command or its workdir is missing. Restore it."
    case "Limit":
      return describeLimit(reason.limit)
    case "Memory":
      return `Another runner needs ${reason.neededMiB} MiB free, and there are ${Math.floor(reason.freeMiB)}. Raise the container's memory limit, or set ${MAX_RUNNERS} to add one regardless.`
    case "NoBroker":
      return "The launcher can make no offer now, so it can't see whether they still wait."
    case "Offering":
    case "Served":
    case "AwaitingVerdict":
    case "Resting":
    case "Settling":
    case "AwaitingOffer":
      return "A runner starts if they go on waiting."
  }
}

const describeCrashes = (crashes: number): string =>
  crashes === 0
    ? ""
    : ` ${crashes === 1 ? "A runner has" : `${crashes} runners have`} crashed meanwhile, and each crash costs them a boot. Mend the cause that the log gives for that.`

export interface Backlog {
  readonly ageMs: number
  readonly crashes: number
  readonly usable: ReadonlyArray<RunnerState>
  readonly decision: Decision
}

/** How long, what stops another runner, and the remedy. */
export const describeBacklog = ({ ageMs, crashes, usable, decision }: Backlog): string => {
  const runners = usable.some(isUp) ? "no runner has taken them" : "no runner is up"
  return `Tasks have been waiting for ${Math.floor(ageMs / 1000)} s, and ${runners}. ${describeDecision(decision)}${describeCrashes(crashes)}`
}

/** Names what stops another runner. The boot queue has one name, whatever holds its places. */
const obstacleOf = (decision: Decision): string => {
  if (decision._tag === "Offer") return ""
  if (decision._tag === "Wait") return isMomentary(decision.reason) ? "none" : decision.reason._tag
  return typeof decision.obstacle === "string" ? "queue" : "grant"
}

export const BACKLOG_TOPIC = "backlog "

/** Each obstacle is a topic of its own. */
export const backlogLine = (event: Extract<RunnerEvent, { _tag: "Backlog" }>): Line => {
  const suspicion = event.lastWords
    ? ` As far as the launcher has seen, they have waited ever since a runner's launch. If it takes no task at all, --trial can show why. ${describeLastWords(event.lastWords)}`
    : ""
  return ["warn", describeBacklog(event) + suspicion, BACKLOG_TOPIC + obstacleOf(event.decision)]
}
