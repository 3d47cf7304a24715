// The wording of a backlog, for the log and for /readyz.

import { VARIABLES } from "../config/variables.js"
import type { BrokerFault } from "../domain/BrokerFault.js"
import { type Decision, isMomentary, reasonOf } from "../domain/decide.js"
import type { Backlog } from "../domain/Events.js"
import { isUp } from "../domain/RunnerState.js"
import type { Limit, QueueObstacle } from "../domain/TypeState.js"
import { describeLastWords, type Line } from "../log/wording.js"

/** What stops another runner, and the remedy if that needs one. */
type Obstacle = readonly [what: string, remedy?: string]

const describeLimit = ({ max, setBy }: Limit): Obstacle => {
  const reached = `The limit of ${max} ${max === 1 ? "runner" : "runners"} is reached`
  const raise = `Raise ${VARIABLES.maxRunners.name} if the container has the memory and the cores.`
  if (setBy === "file") return [`${reached}.`, 'Raise "max-runners" in the config file.']
  if (setBy === "variable" || setBy === "default") return [`${reached}.`, raise]
  return [`${reached}: that is the default where ${setBy} is set.`, raise]
}

const describeStart = (obstacle: QueueObstacle | BrokerFault | undefined): Obstacle => {
  switch (obstacle) {
    case undefined:
      return ["The launcher has asked the task broker for a new runner's grant."]
    case "grants":
      return ["A runner is waiting for its turn to boot, while the launcher asks for another runner's grant."]
    case "boots":
      return ["A runner is waiting for its turn to boot, behind others.", "Give the launcher more cores."]
    default:
      return [`No runner can start, because the task broker gives no grant: ${obstacle.detail}.`, "Check n8n's log."]
  }
}

const describeDecision = (decision: Decision): Obstacle => {
  if (decision._tag === "Start") return describeStart(decision.obstacle)
  const reason = reasonOf(decision)
  switch (reason?._tag) {
    case "Booting":
      return reason.isOverdue
        ? ["A runner has started, but is not up yet.", "See with --trial what holds it up."]
        : ["A runner is starting."]
    case "BackingOff":
      return ["The last run failed, so the next launch has to wait.", "Mend the cause that the log gives for it."]
    case "Unavailable":
      return ["No other runner can start, because its command or its workdir is missing.", "Restore it."]
    case "Limit":
      return describeLimit(reason.limit)
    case "Memory":
      return [
        `Another runner needs ${reason.neededMiB} MiB free, and there are ${Math.floor(reason.freeMiB)}.`,
        "Raise the container's memory limit.",
      ]
    case "NoBroker":
      return ["The launcher can make no offer now, so it can't see whether they still wait."]
    default:
      return ["A runner starts if they go on waiting."]
  }
}

/** How long, what stops another runner, and the remedy. */
export const describeBacklog = ({ ageMs, crashes, usable, decision, lastWords }: Backlog): string => {
  const runners = usable.some(isUp) ? "no runner has taken them" : "no runner is up"
  const [obstacle, remedy = crashes > 0 && "Mend the cause that the log gives for that."] = describeDecision(decision)
  const sentences = [
    `Tasks have been waiting for ${Math.floor(ageMs / 1000)} s, and ${runners}.`,
    lastWords && "They seem to have waited ever since a runner's launch, so it may take none, as --trial would show.",
    obstacle,
    crashes > 0 &&
      `${crashes === 1 ? "A runner has" : `${crashes} runners have`} crashed meanwhile, and each crash costs them a boot.`,
    remedy,
    lastWords && describeLastWords(lastWords),
  ]
  return sentences.filter(Boolean).join(" ")
}

/** Names what stops another runner. The boot queue has one name, whatever holds its places. */
const obstacleOf = (decision: Decision): string => {
  if (decision._tag === "Offer") return ""
  if (decision._tag === "Wait") return isMomentary(decision.reason) ? "none" : decision.reason._tag
  return typeof decision.obstacle === "string" ? "queue" : "grant"
}

export const BACKLOG_TOPIC = "backlog "

/** Each obstacle is a topic of its own. */
export const backlogLine = (backlog: Backlog): Line => [
  "warn",
  describeBacklog(backlog),
  BACKLOG_TOPIC + obstacleOf(backlog.decision),
]
