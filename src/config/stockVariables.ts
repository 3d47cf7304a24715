// The variables that n8n's two runners read.
import { VARIABLES } from "./variables.js"

export const NODE_BUILTIN = "NODE_FUNCTION_ALLOW_BUILTIN"
export const NODE_EXTERNAL = "NODE_FUNCTION_ALLOW_EXTERNAL"
export const PYTHON_STDLIB = "N8N_RUNNERS_STDLIB_ALLOW"
export const PYTHON_EXTERNAL = "N8N_RUNNERS_EXTERNAL_ALLOW"
export const INSECURE_MODE = "N8N_RUNNERS_INSECURE_MODE"
export const TRANSITIVE_IMPORTS = "N8N_RUNNERS_ALLOW_TRANSITIVE_IMPORTS"
export const TIME_ZONE = "GENERIC_TIMEZONE"
export const GRANT_TOKEN = "N8N_RUNNERS_GRANT_TOKEN"
export const PYTHON_PATH = "PYTHONPATH"
export const RUNNER_PORT = "N8N_RUNNERS_HEALTH_CHECK_SERVER_PORT"

/** A variable that a stock runner reads, or its interpreter. */
export interface RunnerVariable {
  readonly name: string
  /** The one runner that reads the variable. Undefined if both do. */
  readonly readBy: "javascript" | "python" | undefined
  /** The variable's value can hold a password, so no report shows it. */
  readonly secret: boolean
  /** For the Python runner, a `whole` number is one, and a `timeout` is one above 0. */
  readonly number: "whole" | "timeout" | "fraction" | undefined
  /** A runner reads NAME_FILE where it has no NAME. Node, Python and their libraries do not. */
  readonly hasFile: boolean
  /** Python reads it while a task runs, when the runner has emptied the environment. */
  readonly isReadInTasks: boolean
  /** The paths that count without the variable too. Base images name them for themselves. */
  readonly usual?: RegExp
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
  traits: Partial<RunnerVariable>,
  names: ReadonlyArray<string>,
): Array<RunnerVariable> =>
  names.map((name) => ({
    name,
    readBy,
    number: numberOf(name),
    secret: false,
    hasFile: false,
    isReadInTasks: false,
    ...traits,
  }))

const OF_N8N = { hasFile: true }
const SYSTEM_LIBRARIES = /^(\/usr(\/local)?)?\/lib(64)?(\/\w+-linux-\w+)?\/?$/
const SYSTEM_TLS =
  /^\/(etc|usr\/lib)\/(ssl|pki\/tls)\/(cert\.pem|openssl\.cnf|certs(\/(ca-certificates\.crt|ca-bundle\.crt)?)?)$/

const inEitherCase = (...names: ReadonlyArray<string>): Array<string> =>
  names.flatMap((name) => [name, name.toLowerCase()])

/** The tests against n8n keep this in step with the published JavaScript runner's config classes. */
export const RUNNER_VARIABLES: ReadonlyArray<RunnerVariable> = [
  ...group(undefined, OF_N8N, [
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
  ...group(undefined, { ...OF_N8N, secret: true }, ["N8N_SENTRY_DSN"]),
  ...group(undefined, { secret: true, isReadInTasks: true }, inEitherCase("HTTP_PROXY", "HTTPS_PROXY", "ALL_PROXY")),
  ...group(undefined, { secret: true }, inEitherCase("NO_PROXY")),
  ...group(undefined, { usual: SYSTEM_LIBRARIES }, ["LD_LIBRARY_PATH"]),
  ...group(undefined, { usual: SYSTEM_TLS }, ["OPENSSL_CONF"]),
  ...group("javascript", OF_N8N, [
    "GENERIC_TIMEZONE",
    "N8N_RUNNERS_INSECURE_MODE",
    "N8N_RUNNERS_SHUTDOWN_FORCE_KILL_MARGIN",
    "N8N_SENTRY_PROFILES_SAMPLE_RATE",
    "N8N_SENTRY_TRACES_SAMPLE_RATE",
    "NODE_FUNCTION_ALLOW_BUILTIN",
    "NODE_FUNCTION_ALLOW_EXTERNAL",
  ]),
  ...group("javascript", {}, [
    "NODE_PATH",
    "NODE_EXTRA_CA_CERTS",
    "NODE_TLS_REJECT_UNAUTHORIZED",
    "NODE_USE_SYSTEM_CA",
    "NODE_USE_ENV_PROXY",
  ]),
  ...group("javascript", { secret: true }, ["NODE_OPTIONS"]),
  ...group("python", {}, [PYTHON_PATH]),
  ...group("python", { isReadInTasks: true, usual: SYSTEM_TLS }, ["SSL_CERT_FILE", "SSL_CERT_DIR"]),
  ...group("python", { isReadInTasks: true }, ["REQUESTS_CA_BUNDLE", "CURL_CA_BUNDLE", "PYTHONTZPATH"]),
  ...group("python", OF_N8N, [
    "N8N_BLOCK_RUNNER_ENV_ACCESS",
    "N8N_RUNNERS_ALLOW_TRANSITIVE_IMPORTS",
    "N8N_RUNNERS_BUILTINS_DENY",
    "N8N_RUNNERS_EXTERNAL_ALLOW",
    "N8N_RUNNERS_STDLIB_ALLOW",
  ]),
]

/** Whether a value changes anything. */
export const hasEffect = ({ usual }: RunnerVariable, value = ""): boolean =>
  value.split(":").some((path) => path !== "" && !usual?.test(path))

export const ALLOW_LISTS: ReadonlyArray<RunnerVariable> = RUNNER_VARIABLES.filter(({ name }) =>
  /_ALLOW$|^NODE_FUNCTION_ALLOW_/.test(name),
)

const STOCK = new Map(RUNNER_VARIABLES.map((variable) => [variable.name, variable]))

/**
 * Trimmed and unquoted, if a stock runner reads it: the Python runner strips no quotes. Two quoted words, as
 * NODE_OPTIONS may hold, stay as they are.
 */
export const tidied = (name: string, value: string): string =>
  STOCK.has(name) || name === VARIABLES.logLevel.name ? value.trim().replace(/^(["'])((?:(?!\1).)*)\1$/, "$2") : value

/** What a number should have been, if that type's runner would exit on this one. It completes "expected ...". */
export const numberExpected = (name: string, value: string, type: string): string | undefined => {
  const form = STOCK.get(name)?.number
  if (form === undefined) return undefined
  if (type !== "python" || form === "fraction") {
    return value.trim() !== "" && Number.isFinite(Number(value)) ? undefined : "a plain number, with no unit"
  }
  if (form === "timeout")
    return /^\+?0*[1-9]\d*$/.test(value) ? undefined : "a whole number of seconds above 0, with no unit"
  return /^\+?\d+$/.test(value) ? undefined : "a whole number, with no unit"
}
