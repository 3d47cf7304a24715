import * as Redacted from "effect/Redacted"

export const DEFAULT_CONFIG_PATH = "/etc/n8n-task-runners.json"
export const LOG_LEVELS = ["debug", "info", "warn", "error"] as const
export type LogLevel = (typeof LOG_LEVELS)[number]

/** The longest delay that a Node timer takes. */
const MAX_TIMER = 2 ** 31 - 1

interface Format<A> {
  /** Completes "expected ...". */
  readonly expected: string
  /** Undefined for a value that is not valid. */
  readonly parse: (text: string) => A | undefined
  /** The value may hold a secret, so no message repeats it. */
  readonly secret?: true
  /** A value that is not valid gets a warning and the default, not an error. */
  readonly lenient?: true
  /** The variable has no default. This is the remedy when it is unset. */
  readonly required?: string
}

export interface Variable<A> extends Format<A> {
  readonly name: string
  readonly fallback: A
}

const text: Format<string> = { expected: "text", parse: (value) => value }

const whole = (min: number, max: number, expected = `a whole number from ${min} to ${max}`): Format<number> => ({
  expected,
  parse: (value) =>
    /^\+?\d+$/.test(value) && Number(value) >= min && Number(value) <= max ? Number(value) : undefined,
})

const oneOf = <const A extends string>(choices: ReadonlyArray<A>): Format<A> => ({
  expected: `one of ${choices.join(", ")}`,
  parse: (value) => choices.find((choice) => choice === value.toLowerCase()),
})

const host: Format<string> = {
  expected: "a host name or an IP address, with no scheme and no port",
  parse: (value) => {
    const bare = value.replace(/^\[(.*)\]$/, "$1")
    return /^[\w.:-]+$/.test(bare) && URL.canParse(`http://${bare.includes(":") ? `[${bare}]` : bare}`)
      ? bare
      : undefined
  },
}

const names: Format<ReadonlyArray<string>> = {
  expected: "names separated by commas, with no values and no wildcards",
  secret: true,
  parse: (value) => (/[=*]/.test(value) ? undefined : value.split(/[\s,]+/).filter((name) => name !== "")),
}

const dsn: Format<Redacted.Redacted> = {
  expected: "a Sentry DSN, such as https://KEY@HOST/PROJECT",
  secret: true,
  lenient: true,
  parse: (value) => (/^https?:\/\/\w+(:\w*)?@[\w.[\]:-]+\/(\S+\/)?\d+$/.test(value) ? Redacted.make(value) : undefined),
}

const brokerUri: Format<string> = {
  expected: "an http or https address with no query, such as http://n8n:5679",
  secret: true,
  parse: (value) => {
    const uri = (/^https?:\/|:\/\//i.test(value) ? value : `http://${value}`).replace(/\/+$/, "")
    return /^https?:\/\/[^\s?#/][^\s?#]*$/i.test(uri) && URL.canParse(uri) && isDecodable(uri) ? uri : undefined
  },
}

/** Node decodes an address's user and password before a request, and throws on a stray percent sign. */
const isDecodable = (uri: string): boolean => {
  try {
    return decodeURIComponent(uri) !== ""
  } catch {
    return false
  }
}

const variable = <A, B = A>(name: string, format: Format<A>, fallback: B): Variable<A | B> => ({
  name,
  fallback,
  ...format,
})

export const port: Format<number> = whole(1, 65535, "a port from 1 to 65535")
const milliseconds = whole(1, MAX_TIMER)

const seconds = (zero: "allowed" | "refused"): Format<number> => ({
  expected: `a number of seconds, ${zero === "allowed" ? "0 or more" : "above 0"}`,
  lenient: true,
  parse: (value) =>
    /^\d{1,6}(\.\d+)?$/.test(value) && (zero === "allowed" || Number(value) > 0) ? Number(value) : undefined,
})

/** Every variable that the launcher reads for itself. */
export const VARIABLES = {
  authToken: variable(
    "N8N_RUNNERS_AUTH_TOKEN",
    { ...text, parse: Redacted.make<string>, secret: true, required: "Give it the value that it has on n8n." },
    Redacted.make(""),
  ),
  brokerUri: variable("N8N_RUNNERS_TASK_BROKER_URI", brokerUri, "http://127.0.0.1:5679"),
  configPath: variable("N8N_RUNNERS_CONFIG_PATH", text, DEFAULT_CONFIG_PATH),
  idleTimeout: variable(
    "N8N_RUNNERS_AUTO_SHUTDOWN_TIMEOUT",
    whole(0, Number.MAX_SAFE_INTEGER, "a whole number of seconds, 0 or more"),
    15,
  ),
  taskTimeout: variable("N8N_RUNNERS_TASK_TIMEOUT", text, "60"),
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
  pingIntervalMs: variable("N8N_RUNNERS_LAUNCHER_BROKER_PING_INTERVAL_MS", milliseconds, 15_000),
  stopTimeout: variable("N8N_RUNNERS_LAUNCHER_GRACEFUL_SHUTDOWN_TIMEOUT", seconds("refused"), undefined),
  runnerStopTimeout: variable("N8N_RUNNERS_GRACEFUL_SHUTDOWN_TIMEOUT", seconds("allowed"), 30),
  runnerKillMargin: variable("N8N_RUNNERS_SHUTDOWN_FORCE_KILL_MARGIN", seconds("allowed"), 10),
  logBackpressure: variable("N8N_RUNNERS_LAUNCHER_LOG_BACKPRESSURE", oneOf(["buffer", "block"]), "buffer" as const),
  logBufferLines: variable("N8N_RUNNERS_LAUNCHER_LOG_BUFFER_SIZE", whole(1, 1_000_000), 1024),
  sentryDsn: variable("SENTRY_DSN", dsn, undefined),
  release: variable("N8N_VERSION", text, "unknown"),
  environment: variable("ENVIRONMENT", text, "unknown"),
  serverName: variable("DEPLOYMENT_NAME", text, "unknown"),
}

export type Settings = { readonly [K in keyof typeof VARIABLES]: (typeof VARIABLES)[K]["fallback"] }

/** The broker's address as messages show it: with its port, and without a user or password. */
export const brokerAddress = ({ brokerUri }: Settings): string => {
  const { protocol, hostname, port, pathname } = new URL(brokerUri)
  return `${protocol}//${hostname}:${port || (protocol === "https:" ? 443 : 80)}${pathname.replace(/\/$/, "")}`
}

/** By default a runner has its own time to stop, its own margin, and that margin again before the launcher kills it. */
export const stopDeadlineMs = ({ stopTimeout, runnerStopTimeout, runnerKillMargin }: Settings): number =>
  Math.round(1000 * (stopTimeout ?? runnerStopTimeout + 2 * runnerKillMargin))
