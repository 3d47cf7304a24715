// How to start one type of runner, and the changes that one launch makes to that.
import * as Either from "effect/Either"
import type { Broker } from "../domain/BrokerState.js"
import type { LaunchPlan } from "../domain/decide.js"
import type { Limit } from "../domain/TypeState.js"
import { hostAndPortOf } from "../lib/address.js"
import type { Host } from "./host.js"
import { RUNNER_PORT } from "./stockVariables.js"
import { VARIABLES } from "./variables.js"

export type Origin =
  | "inherited"
  | "allowed-env"
  | "setting"
  | "default-env"
  | "replaces default-env"
  | "env-overrides"
  | "PASS_ENV"
  | "KEEP_WARM"
  | "broker's host"
  | "launcher"

export interface Assignment {
  readonly value: string
  readonly origin: Origin
}

/** A runner's whole environment. The grant is empty here: each launch fills in its own. */
export type RunnerEnvironment = ReadonlyMap<string, Assignment>

export type BootCache =
  /** The runner boots from this file if it is there and fits. Under `--prepare` it records the file. */
  | { readonly _tag: "File"; readonly path: string; readonly isRecording?: boolean }
  | { readonly _tag: "None"; readonly reason: string }

export type Preload =
  /** `mayCrashOnProbe`: should the preload fail, a health check from outside could end the runner's tasks. */
  | { readonly _tag: "File"; readonly path: string; readonly mayCrashOnProbe: boolean; readonly bootCache: BootCache }
  | { readonly _tag: "None"; readonly reason: string }

/** How to start one type of runner. */
export interface Runner {
  readonly type: string
  /** Where its description came from. */
  readonly source: "config file" | "built-in" | "config file over built-in"
  readonly workdir: string
  readonly command: string
  readonly args: ReadonlyArray<string>
  readonly port: number
  readonly broker: Broker
  /** The type's first runner runs all the time, and no standing offer is made. */
  readonly keepWarm: boolean
  readonly limit: Limit
  /** The runner takes any free port in place of its own. */
  readonly takesFreePort: boolean
  readonly env: RunnerEnvironment
  readonly preload?: Preload | undefined
  /** Several tasks share its one process, so that each can fail the others. */
  readonly isShared: boolean
  /** The idle time after which it exits, by its environment. 0 is never. */
  readonly idleTimeoutMs: number
  /** What that would be if it were not kept warm. */
  readonly usualIdleTimeoutMs: number
  readonly taskTimeoutMs: number
  /** How long it may fail its health checks while it is connected, since a task may compute for that long. */
  readonly longTaskMs: number
  /** The time that it gives itself after a SIGTERM. */
  readonly stopTimeoutMs: number
}

/** The same runner, for that broker. Listed brokers can each have one at once, so none takes the configured port. */
export const atBroker = (runner: Runner, broker: Broker): Runner => ({
  ...runner,
  broker,
  takesFreePort: broker.label !== undefined,
  env: new Map([
    ...runner.env,
    [VARIABLES.brokerUri.name, { value: broker.uri, origin: "launcher" }],
    ...(runner.type === "python" ? brokerExemptions(runner.env, broker.uri) : []),
  ]),
})

/** The same runner, with another health port. */
export const onPort = (runner: Runner, port: number): Runner => ({
  ...runner,
  port,
  env: new Map(runner.env).set(RUNNER_PORT, { value: String(port), origin: "launcher" }),
})

export const withIdleTimeout = (runner: Runner, idleTimeoutMs: number, origin: Origin = "launcher"): Runner => ({
  ...runner,
  idleTimeoutMs,
  env: new Map(runner.env).set(VARIABLES.idleTimeoutMs.name, { value: String(idleTimeoutMs / 1000), origin }),
})

const withoutId = (runner: Runner): Runner => ({
  ...runner,
  env: new Map([...runner.env].filter(([name]) => !/^N8N_RUNNERS_ID(_FILE)?$/.test(name))),
})

/** The same runner, as that plan has it launched. */
export const asPlanned = (runner: Runner, plan: LaunchPlan): Runner => {
  const idleTimeoutMs = plan.idleTimeoutMs === "usual" ? runner.usualIdleTimeoutMs : plan.idleTimeoutMs
  const timed = idleTimeoutMs === undefined ? runner : withIdleTimeout(runner, idleTimeoutMs)
  const named = plan.dropsId ? withoutId(timed) : timed
  return { ...named, takesFreePort: runner.takesFreePort || plan.takesFreePort }
}

const PROXY = /^(https?|wss?|all|socks)_proxy$/i

export const proxyIn = (env: RunnerEnvironment): string | undefined =>
  [...env].find(([name, { value }]) => PROXY.test(name) && value !== "")?.[0]

/**
 * The changes that keep the Python runner's way to the broker direct. Its WebSocket library obeys a proxy that was
 * meant for task code, even for 127.0.0.1.
 */
const brokerExemptions = (env: RunnerEnvironment, brokerUri: string): ReadonlyArray<readonly [string, Assignment]> => {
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

/** A variable as the runner reads it: itself, or else the file that its _FILE names. */
export const valueFor = ({ env }: Runner, name: string, host: Host): string => {
  const path = env.get(`${name}_FILE`)?.value
  return env.get(name)?.value ?? (path ? Either.getOrElse(Either.map(host.read(path), String), () => "").trim() : "")
}

export const namesIn = (list: string): ReadonlyArray<string> => [
  ...new Set(list.split(",").flatMap((name) => name.trim() || [])),
]
