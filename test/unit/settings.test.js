import { Redacted } from "effect"
import { expect, test } from "vitest"
import { VARIABLES } from "../../src/config/variables.js"
import { configure } from "../support/host.js"

test("the defaults are those of the Go launcher", () => {
  const { settings, errors, warnings } = configure()
  expect(settings).toMatchObject({
    brokerUri: "http://127.0.0.1:5679",
    configPath: "/etc/n8n-task-runners.json",
    idleTimeoutMs: 15_000,
    taskTimeoutText: "60",
    runnerHost: "127.0.0.1",
    healthPort: 5680,
    healthAddress: undefined,
    logLevel: "info",
    checkTimeoutMs: 5000,
  })
  expect(errors).toEqual([])
  expect(warnings).toEqual([])
})

test("NAME_FILE wins over NAME, for any variable", () => {
  const { settings } = configure({
    env: {
      N8N_RUNNERS_AUTH_TOKEN_FILE: "/token",
      N8N_RUNNERS_TASK_TIMEOUT: "1",
      N8N_RUNNERS_TASK_TIMEOUT_FILE: "/timeout",
    },
    files: { "/token": "from-file\r\n", "/timeout": "2\n" },
  })
  expect(Redacted.value(settings.authToken)).toBe("from-file")
  expect(settings.taskTimeoutText).toBe("2")
})

test.each([
  ["N8N_RUNNERS_AUTH_TOKEN", undefined],
  ["N8N_RUNNERS_AUTO_SHUTDOWN_TIMEOUT", "-1"],
  ["N8N_RUNNERS_AUTO_SHUTDOWN_TIMEOUT", "1.5"],
  ["N8N_RUNNERS_TASK_BROKER_URI", "ws://n8n:5679"],
  ["N8N_RUNNERS_TASK_BROKER_URI", "http://n8n:5679?a=1"],
  ["N8N_RUNNERS_TASK_BROKER_URI", "http://n8n:99999"],
  ["N8N_RUNNERS_TASK_BROKER_URI", "http://me:100%@n8n"],
  ["N8N_RUNNERS_TASK_BROKER_URI", "http://"],
  ["N8N_RUNNERS_HEALTH_CHECK_SERVER_HOST", "http://runner"],
  ["N8N_RUNNERS_LAUNCHER_HEALTH_CHECK_PORT", "65536"],
  ["N8N_RUNNERS_LAUNCHER_BROKER_READINESS_POLL_INTERVAL_MS", "99"],
  ["N8N_RUNNERS_LAUNCHER_RUNNER_CHECK_TIMEOUT_MS", "2147483648"],
])("%s=%s is an error that names the variable", (name, value) => {
  expect(configure({ env: { [name]: value } }).errors).toEqual([expect.stringContaining(name)])
})

test("the log level takes any case, and falls back with a warning", () => {
  expect(configure({ env: { N8N_RUNNERS_LAUNCHER_LOG_LEVEL: "WaRn" } }).settings.logLevel).toBe("warn")
  expect(configure({ env: { N8N_RUNNERS_LAUNCHER_LOG_LEVEL: "loud" } })).toMatchObject({
    settings: { logLevel: "info" },
    warnings: [expect.stringMatching(/LOG_LEVEL is "loud".*debug, info, warn, error/)],
  })
})

test("an invalid task timeout gives way to the default, with a warning", () => {
  const { env, warnings, errors } = configure({ env: { N8N_RUNNERS_TASK_TIMEOUT: "5m" } })
  expect(env.N8N_RUNNERS_TASK_TIMEOUT).toBe("60")
  expect(warnings).toHaveLength(1)
  expect(errors).toEqual([])
})

test.each(["https://n8n", "http://me:hunter2@n8n/broker"])("%s works, with a warning about the stock runner", (uri) => {
  const { settings, warnings } = configure({ env: { N8N_RUNNERS_TASK_BROKER_URI: uri } })
  expect(settings.brokerUri).toEqual(uri)
  expect(warnings).toEqual([expect.stringContaining("stock runner")])
  expect(warnings[0]).not.toContain("hunter2")
})

test.each([
  ["  abc\r\n", "abc"],
  ['\ufeff"abc"', "abc"],
  ["'abc'", "abc"],
  [`"'abc'"`, "'abc'"],
  ['" abc "', " abc "],
  [`"abc'`, `"abc'`],
])("the token %j is %j, as it is for n8n, in a variable or in a file", (written, token) => {
  const files = { "/8": written, "/16": Buffer.from(`\ufeff${written}`, "utf16le") }
  for (const env of [
    { N8N_RUNNERS_AUTH_TOKEN: written },
    { N8N_RUNNERS_AUTH_TOKEN_FILE: "/8" },
    { N8N_RUNNERS_AUTH_TOKEN_FILE: ' "/16"' },
  ]) {
    expect(Redacted.value(configure({ env, files }).settings.authToken)).toBe(token)
  }
})

test("an empty variable is unset", () => {
  const blank = Object.values(VARIABLES).flatMap(({ name }) => [
    [name, ' ""'],
    [`${name}_FILE`, ""],
  ])
  const { settings, errors } = configure({
    env: { ...Object.fromEntries(blank), N8N_RUNNERS_AUTH_TOKEN: "the-auth-token" },
  })
  expect(settings).toEqual(configure().settings)
  expect(errors).toEqual([])
})

test.each(["n8n:5679", "n8n:5679/", "http://n8n:5679//"])("the broker address %s is http://n8n:5679", (uri) => {
  expect(configure({ env: { N8N_RUNNERS_TASK_BROKER_URI: uri } }).env.N8N_RUNNERS_TASK_BROKER_URI).toBe(
    "http://n8n:5679",
  )
})

test("a _FILE that is unreadable or empty is one error, and does not fall back to the variable", () => {
  const errorsFor = (path) =>
    configure({ env: { N8N_RUNNERS_AUTH_TOKEN_FILE: path }, files: { "/empty": "\n", "/run": "" } }).errors
  expect(errorsFor("/gone")).toEqual([expect.stringMatching(/AUTH_TOKEN_FILE: can't read \/gone: it does not exist/)])
  for (const token of ["hunter2", "hunter2.eyJh.c2ln", "Zm9y/hunter2+YnJv=", "/Zm9y/hunter2/YnJv", "/hunter2+a/b="]) {
    expect(errorsFor(token)).toEqual([expect.stringMatching(/^(?!.*hunter2).*does not look like a path/)])
  }
  expect(errorsFor("/run/secrets/TOKEN")).toEqual([expect.stringContaining("/run/secrets/TOKEN")])
  expect(errorsFor("/empty")).toEqual([expect.stringMatching(/AUTH_TOKEN_FILE names an empty file/)])
})

test.each([
  ["N8N_RUNNERS_LAUNCHER_LOGLEVEL", "N8N_RUNNERS_LAUNCHER_LOG_LEVEL"],
  ["N8N_RUNNERS_LAUNCHER_HEALTH_PORT", "N8N_RUNNERS_LAUNCHER_HEALTH_CHECK_PORT"],
  ["N8N_RUNNERS_LAUNCHER_AUTH_TOKEN_FILE", "N8N_RUNNERS_AUTH_TOKEN_FILE"],
])("%s suggests %s", (name, meant) => {
  expect(configure({ env: { [name]: "1" } }).warnings).toEqual([expect.stringContaining(`Did you mean ${meant}?`)])
})
