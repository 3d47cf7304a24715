import { hostAndPortOf } from "../variables/variables.js"
import type { Assignment, RunnerEnvironment } from "./assignment.js"

const PROXY = /^(https?|wss?|all|socks)_proxy$/i
const BLOCK_ENV = "N8N_BLOCK_RUNNER_ENV_ACCESS"

const proxyIn = (env: RunnerEnvironment): string | undefined =>
  [...env].find(([name, { value }]) => PROXY.test(name) && value !== "")?.[0]

/** Whether the Python runner would give its tasks an empty environment, which is its default. */
export const hidesEnvironment = (env: RunnerEnvironment): boolean => /^true$/i.test(env.get(BLOCK_ENV)?.value ?? "true")

export const SHOW_ENVIRONMENT = `Python task code sees it only if the runner also gets ${BLOCK_ENV}=false, which shows every task the runner's whole environment.`

/**
 * The changes that keep the Python runner's way to the broker direct. Its WebSocket library obeys a proxy that was
 * meant for task code, even for 127.0.0.1.
 */
export const brokerExemptions = (
  env: RunnerEnvironment,
  brokerUri: string,
): ReadonlyArray<readonly [string, Assignment]> => {
  const proxy = proxyIn(env)
  if (proxy === undefined) return []
  const { host } = hostAndPortOf(brokerUri)
  const inUse = ["NO_PROXY", "no_proxy"].filter((name) => env.has(name))
  return (inUse.length > 0 ? inUse : [proxy === proxy.toLowerCase() ? "no_proxy" : "NO_PROXY"]).flatMap((name) => {
    const { value, origin } = env.get(name) ?? { value: "", origin: "broker's host" }
    const isExempt = value === "*" || value.split(",").some((other) => other.trim() === host)
    return isExempt ? [] : [[name, { value: value === "" ? host : `${value},${host}`, origin }] as const]
  })
}
