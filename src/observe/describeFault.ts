// The wording of a fault of the broker, for the log and for --check.

import type { BrokerTarget } from "../config/readSettings.js"
import { SAME_TOKEN } from "../config/variables.js"
import type { BrokerFault, FaultKind } from "../domain/BrokerFault.js"

const REMEDIES: Readonly<Record<FaultKind, string>> = {
  "unknown-host": "Check the host name in N8N_RUNNERS_TASK_BROKER_URI, and that both containers share a network.",
  refused:
    "Check that n8n is up with N8N_RUNNERS_MODE=external. If it runs in another container or host, set N8N_RUNNERS_BROKER_LISTEN_ADDRESS=0.0.0.0 on n8n.",
  "timed-out": "Check firewalls and network policies on the way to n8n, and that n8n is not overloaded.",
  reset: "This is normal while n8n restarts. Otherwise check n8n's log and any proxy in between.",
  tls: "n8n's broker speaks plain HTTP, so use http:// in N8N_RUNNERS_TASK_BROKER_URI. Behind a TLS proxy, trust its certificate with NODE_EXTRA_CA_CERTS.",
  "wrong-service":
    "Something other than a task broker answers there. Point N8N_RUNNERS_TASK_BROKER_URI at the broker's port (5679 by default), not at the editor's.",
  "wrong-token": SAME_TOKEN,
  "grant-refused":
    "Point N8N_RUNNERS_TASK_BROKER_URI at one n8n instance, not a load balancer, and let any proxy pass the Authorization header.",
  "rate-limited": "n8n admits 5 connections a second. If this lasts, attach fewer launchers or runner types to it.",
  "server-error": "This is normal while n8n starts. Otherwise check n8n's log and any proxy in between.",
  garbled: "Check that N8N_RUNNERS_TASK_BROKER_URI leads to n8n's task broker, and that no proxy alters its traffic.",
  silent: "Check that n8n is not frozen, and that no firewall or proxy drops idle connections.",
  closed: "This is normal when n8n stops. Otherwise check n8n's log and any proxy's idle timeout.",
  draining: "The launcher waits for n8n to come back.",
  unlisted: "It gets no new runner of this type until a name gives it again.",
  "going-away": "n8n has stopped. The launcher waits for it to come back.",
}

const REFUSED_OVER_IPV6 =
  "Check that n8n is up with N8N_RUNNERS_MODE=external. That is an IPv6 address, so set N8N_RUNNERS_BROKER_LISTEN_ADDRESS=:: on n8n."

const OFF_BY_DEFAULT =
  " n8n 1.x has a broker only with N8N_RUNNERS_ENABLED=true, and needs N8N_NATIVE_PYTHON_RUNNER=true for Python."

const MAIN_HAS_NONE =
  " If that is the main of a queue-mode n8n, it has no broker under OFFLOAD_MANUAL_EXECUTIONS_TO_WORKERS=true: serve its workers in its place."

const WAS_THERE =
  "It has answered before, so n8n is most likely down or restarting. If it does not come back, check n8n's log."

export const listedTarget = (label: string): BrokerTarget => ({ address: `http://${label}`, uri: "listed" })

const URI_DOUBTS = {
  unset:
    "N8N_RUNNERS_TASK_BROKER_URI is not set, so that is the launcher's own loopback. If n8n runs in another container or host, set it, as in http://n8n:5679. ",
  portless: "N8N_RUNNERS_TASK_BROKER_URI has no port. Add the broker's, which is 5679 by default. ",
  given: "",
  listed: "",
} as const

/** The cause and its remedy, for an operator. What is doubtful on this side comes before anything on n8n's. */
export const explain = (
  { kind, detail, isIpv6 }: BrokerFault,
  { address, uri }: BrokerTarget,
  hasAnswered = false,
): string => {
  // A stopped container's name is unknown too.
  if (hasAnswered && (kind === "refused" || kind === "unknown-host"))
    return `Task broker at ${address}: ${detail}. ${WAS_THERE}`
  const isInDoubt =
    !hasAnswered && (kind === "refused" || (uri === "portless" && (kind === "timed-out" || kind === "wrong-service")))
  // 0.0.0.0 is every IPv4 address, and no other.
  const remedy = kind === "refused" && (isIpv6 || address.includes("//[")) ? REFUSED_OVER_IPV6 : REMEDIES[kind]
  const advice = uri === "listed" ? remedy.replace("_TASK_BROKER_URI", "_LAUNCHER_BROKERS") : remedy
  return `Task broker at ${address}: ${detail}. ${isInDoubt ? URI_DOUBTS[uri] : ""}${advice}${kind === "refused" ? OFF_BY_DEFAULT + MAIN_HAS_NONE : ""}`
}
