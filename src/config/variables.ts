import * as Redacted from "effect/Redacted"
import { type Address, hostAndPortOf } from "../lib/address.js"
import {
  brokerList,
  brokerUri,
  dsn,
  type Format,
  fromSeconds,
  host,
  MAX_TIMER,
  milliseconds,
  names,
  oneOf,
  onOrOff,
  port,
  runnerSeconds,
  seconds,
  text,
  whole,
} from "./valueFormats.js"

export const DEFAULT_CONFIG_PATH = "/etc/n8n-task-runners.json"
export const LOG_LEVELS = ["debug", "info", "warn", "error"] as const
export type LogLevel = (typeof LOG_LEVELS)[number]

export interface Variable<A> extends Format<A> {
  readonly name: string
  readonly fallback: A
}

const variable = <A, B = A>(name: string, format: Format<A>, fallback: B): Variable<A | B> => ({
  name,
  fallback,
  ...format,
})

/** Every variable that the launcher reads for itself. Each time that it acts on is held in milliseconds. */
export const VARIABLES = {
  authToken: variable(
    "N8N_RUNNERS_AUTH_TOKEN",
    { ...text, parse: Redacted.make<string>, secret: true, required: "Give it the value that it has on n8n." },
    Redacted.make(""),
  ),
  brokerUri: variable("N8N_RUNNERS_TASK_BROKER_URI", brokerUri, "http://127.0.0.1:5679"),
  brokers: variable("N8N_RUNNERS_LAUNCHER_BROKERS", brokerList, [] as ReadonlyArray<Address>),
  configPath: variable("N8N_RUNNERS_CONFIG_PATH", text, DEFAULT_CONFIG_PATH),
  idleTimeoutMs: variable(
    "N8N_RUNNERS_AUTO_SHUTDOWN_TIMEOUT",
    fromSeconds(whole(0, Number.MAX_SAFE_INTEGER, "a whole number of seconds, 0 or more")),
    15_000,
  ),
  taskTimeoutText: variable("N8N_RUNNERS_TASK_TIMEOUT", runnerSeconds, "60"),
  runnerHost: variable("N8N_RUNNERS_HEALTH_CHECK_SERVER_HOST", host, "127.0.0.1"),
  healthPort: variable("N8N_RUNNERS_LAUNCHER_HEALTH_CHECK_PORT", port, 5680),
  healthAddress: variable("N8N_RUNNERS_LAUNCHER_HEALTH_CHECK_ADDRESS", host, undefined),
  logLevel: variable("N8N_RUNNERS_LAUNCHER_LOG_LEVEL", { ...oneOf(LOG_LEVELS), lenient: true }, "info" as const),
  logFormat: variable("N8N_RUNNERS_LAUNCHER_LOG_FORMAT", oneOf(["text", "json"]), "text" as const),
  readinessPollMs: variable("N8N_RUNNERS_LAUNCHER_BROKER_READINESS_POLL_INTERVAL_MS", whole(100, MAX_TIMER), undefined),
  checkDelayMs: variable("N8N_RUNNERS_LAUNCHER_RUNNER_CHECK_DELAY_MS", whole(0, MAX_TIMER), 3000),
  checkIntervalMs: variable("N8N_RUNNERS_LAUNCHER_RUNNER_CHECK_INTERVAL_MS", milliseconds, 10_000),
  checkTimeoutMs: variable("N8N_RUNNERS_LAUNCHER_RUNNER_CHECK_TIMEOUT_MS", milliseconds, 5000),
  checkMaxFailures: variable("N8N_RUNNERS_LAUNCHER_RUNNER_CHECK_MAX_FAILURES", whole(1, MAX_TIMER), 6),
  passEnv: variable("N8N_RUNNERS_LAUNCHER_PASS_ENV", names, [] as ReadonlyArray<string>),
  keepWarm: variable("N8N_RUNNERS_LAUNCHER_KEEP_WARM", names, [] as ReadonlyArray<string>),
  maxRunners: variable("N8N_RUNNERS_LAUNCHER_MAX_RUNNERS", whole(1, 999), undefined),
  preload: variable("N8N_RUNNERS_LAUNCHER_PRELOAD", onOrOff, true),
  pingIntervalMs: variable("N8N_RUNNERS_LAUNCHER_BROKER_PING_INTERVAL_MS", milliseconds, 15_000),
  deadlineMs: variable("N8N_RUNNERS_LAUNCHER_GRACEFUL_SHUTDOWN_TIMEOUT", fromSeconds(seconds("refused")), undefined),
  runnerStopTimeoutMs: variable("N8N_RUNNERS_GRACEFUL_SHUTDOWN_TIMEOUT", fromSeconds(seconds("allowed")), 30_000),
  runnerKillMarginMs: variable("N8N_RUNNERS_SHUTDOWN_FORCE_KILL_MARGIN", fromSeconds(seconds("allowed")), 10_000),
  logBackpressure: variable("N8N_RUNNERS_LAUNCHER_LOG_BACKPRESSURE", oneOf(["buffer", "block"]), "buffer" as const),
  logBufferLines: variable("N8N_RUNNERS_LAUNCHER_LOG_BUFFER_SIZE", whole(1, 1_000_000), 1024),
  sentryDsn: variable("SENTRY_DSN", dsn, undefined),
  release: variable("N8N_VERSION", text, "unknown"),
  environment: variable("ENVIRONMENT", text, "unknown"),
  serverName: variable("DEPLOYMENT_NAME", text, "unknown"),
}

export type Settings = { readonly [K in keyof typeof VARIABLES]: (typeof VARIABLES)[K]["fallback"] }

/** A broker's address as messages show it: with its port, and without a user or password. */
export const brokerAddress = (brokerUri: string): string => {
  const { protocol, hostname, pathname } = new URL(brokerUri)
  return `${protocol}//${hostname}:${hostAndPortOf(brokerUri).port}${pathname.replace(/\/$/, "")}`
}

/** In internal mode, n8n's broker refuses the token too. */
export const SAME_TOKEN =
  "Set N8N_RUNNERS_AUTH_TOKEN to the same value on the launcher and on n8n, which has to run with N8N_RUNNERS_MODE=external."
