// The wording of a fault of the broker, for the log and for --check.

import type { BrokerTarget } from "../config/readSettings.js"
import { SAME_TOKEN, VARIABLES } from "../config/variables.js"
import type { BrokerFault, FaultKind } from "../domain/BrokerFault.js"

const URI = VARIABLES.brokerUri.name

/** `setting` is the variable that names the broker. */
const remediesFor = (setting: string, listenAddress: string): Readonly<Record<FaultKind, string>> => ({
  "unknown-host": `Check the host name in ${setting}.`,
  refused: `Start n8n with N8N_RUNNERS_MODE=external, and with N8N_RUNNERS_BROKER_LISTEN_ADDRESS=${listenAddress}.`,
  "timed-out": "Open the broker's port in any firewall or network policy on the way.",
  reset: "This is normal while n8n restarts. Otherwise check n8n's log.",
  tls: `n8n's broker speaks plain HTTP, so use http:// in ${setting}.`,
  untrusted: "If its certificate is valid for that name, trust it with NODE_EXTRA_CA_CERTS.",
  "wrong-service": `Something other than a task broker answers there. Point ${setting} at the broker's port (5679 by default), not at the editor's.`,
  "wrong-token": SAME_TOKEN,
  "grant-refused": `Point ${setting} at one n8n instance, not a load balancer.`,
  "rate-limited": "n8n admits 5 connections a second. If this lasts, attach fewer launchers or runner types to it.",
  "server-error": "This is normal while n8n starts. Otherwise check n8n's log.",
  garbled: `Check that ${setting} leads straight to n8n's task broker.`,
  silent: "Check that no firewall or proxy drops idle connections.",
  closed: "This is normal when n8n stops. Otherwise check n8n's log.",
  draining: "The launcher waits for n8n to come back.",
  unlisted: "It gets no new runner of this type until a name gives it again.",
  "going-away": "n8n has stopped. The launcher waits for it to come back.",
})

const WHO_HAS_NONE =
  "There is none in a main under OFFLOAD_MANUAL_EXECUTIONS_TO_WORKERS, or in n8n 1.x without N8N_RUNNERS_ENABLED=true (and N8N_NATIVE_PYTHON_RUNNER=true, for Python)."
const WAS_THERE =
  "It has answered before, so n8n is most likely down or restarting. If it does not come back, check n8n's log."
const UNSET = `${URI} is not set, so that is the launcher's own loopback. If n8n runs in another container or host, set it, as in http://n8n:5679.`
const PORTLESS = `${URI} has no port. Add the broker's, which is 5679 by default.`

export const listedTarget = (label: string): BrokerTarget => ({ address: `http://${label}`, uri: "listed" })

/** The likeliest remedy. What is doubtful on this side comes before anything on n8n's. */
const adviceOn = ({ kind, isIpv6 }: BrokerFault, { address, uri }: BrokerTarget, hasAnswered: boolean): string => {
  // A stopped container's name is unknown too.
  if (hasAnswered && (kind === "refused" || kind === "unknown-host")) return WAS_THERE
  const mayBeWrongPort = !hasAnswered && (kind === "refused" || kind === "timed-out" || kind === "wrong-service")
  if (uri === "portless" && mayBeWrongPort) return PORTLESS
  // 0.0.0.0 is every IPv4 address, and no other.
  const listenAddress =
    isIpv6 || address.includes("//[") ? ":: for IPv6" : "0.0.0.0 if it runs in another container or host"
  const remedy = remediesFor(uri === "listed" ? VARIABLES.brokers.name : URI, listenAddress)[kind]
  return kind === "refused" ? `${WHO_HAS_NONE} ${uri === "unset" ? UNSET : remedy}` : remedy
}

/** The cause and its remedy, for an operator. */
export const explain = (fault: BrokerFault, target: BrokerTarget, hasAnswered = false): string =>
  `Task broker at ${target.address}: ${fault.detail}. ${adviceOn(fault, target, hasAnswered)}`
