export const GRANT_TOKEN = "N8N_RUNNERS_GRANT_TOKEN"
export const RUNNER_PORT = "N8N_RUNNERS_HEALTH_CHECK_SERVER_PORT"

/** A variable that a stock runner reads. */
export interface RunnerVariable {
  readonly name: string
  /** The one runner that reads the variable. Undefined if both do. */
  readonly readBy: "javascript" | "python" | undefined
  /** The variable's value can hold a password, so no report shows it. */
  readonly secret: boolean
  /** For the Python runner, a `whole` number is one, and a `timeout` is one above 0. */
  readonly number: "whole" | "timeout" | "fraction" | undefined
}

const numberOf = (name: string): RunnerVariable["number"] => {
  if (/(TASK|GRACEFUL_SHUTDOWN)_TIMEOUT$/.test(name)) return "timeout"
  return /_(TIMEOUT|CONCURRENCY|PAYLOAD|PORT)$/.test(name)
    ? "whole"
    : /_(RATE|MARGIN)$/.test(name)
      ? "fraction"
      : undefined
}

const group = (
  readBy: RunnerVariable["readBy"],
  secret: boolean,
  names: ReadonlyArray<string>,
): Array<RunnerVariable> => names.map((name) => ({ name, readBy, secret, number: numberOf(name) }))

const PROXIES = ["HTTP_PROXY", "HTTPS_PROXY", "ALL_PROXY", "NO_PROXY"].flatMap((name) => [name, name.toLowerCase()])

/** The tests against n8n keep this in step with the published JavaScript runner's config classes. */
export const RUNNER_VARIABLES: ReadonlyArray<RunnerVariable> = [
  ...group(undefined, false, [
    "N8N_RUNNERS_AUTO_SHUTDOWN_TIMEOUT",
    "N8N_RUNNERS_GRACEFUL_SHUTDOWN_TIMEOUT",
    "N8N_RUNNERS_HEALTH_CHECK_SERVER_ENABLED",
    "N8N_RUNNERS_HEALTH_CHECK_SERVER_HOST",
    "N8N_RUNNERS_HEALTH_CHECK_SERVER_PORT",
    "N8N_RUNNERS_ID",
    "N8N_RUNNERS_MAX_CONCURRENCY",
    "N8N_RUNNERS_MAX_PAYLOAD",
    "N8N_RUNNERS_TASK_TIMEOUT",
    "N8N_VERSION",
    "ENVIRONMENT",
    "DEPLOYMENT_NAME",
  ]),
  ...group(undefined, true, ["N8N_SENTRY_DSN", ...PROXIES]),
  ...group("javascript", false, [
    "GENERIC_TIMEZONE",
    "N8N_RUNNERS_INSECURE_MODE",
    "N8N_RUNNERS_SHUTDOWN_FORCE_KILL_MARGIN",
    "N8N_SENTRY_PROFILES_SAMPLE_RATE",
    "N8N_SENTRY_TRACES_SAMPLE_RATE",
    "NODE_EXTRA_CA_CERTS",
    "NODE_FUNCTION_ALLOW_BUILTIN",
    "NODE_FUNCTION_ALLOW_EXTERNAL",
    "NODE_PATH",
  ]),
  ...group("javascript", true, ["NODE_OPTIONS"]),
  ...group("python", false, [
    "N8N_BLOCK_RUNNER_ENV_ACCESS",
    "N8N_RUNNERS_ALLOW_TRANSITIVE_IMPORTS",
    "N8N_RUNNERS_BUILTINS_DENY",
    "N8N_RUNNERS_EXTERNAL_ALLOW",
    "N8N_RUNNERS_STDLIB_ALLOW",
  ]),
]

export const ALLOW_LISTS: ReadonlyArray<RunnerVariable> = RUNNER_VARIABLES.filter(({ name }) =>
  /_ALLOW$|^NODE_FUNCTION_ALLOW_/.test(name),
)
