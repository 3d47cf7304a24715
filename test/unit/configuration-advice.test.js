// Each piece of advice on the configuration: the trouble gets it, and following it ends the trouble.
import { describe, expect, test } from "vitest"
import { faultOfCode, faultOfStatus } from "../../src/broker/messages.js"
import { describeRunner } from "../../src/config/Config.js"
import { readSettings } from "../../src/config/readSettings.js"
import { isRefusedOverIpv6 } from "../../src/lib/errors.js"
import { explain } from "../../src/observe/describeFault.js"
import { configure, entry, fakeHost, IMAGE } from "../support/host.js"
import { withFurtherRemedies } from "../support/manual.js"

const R = "N8N_RUNNERS_"
const PASS_ENV = `${R}LAUNCHER_PASS_ENV`
const js = (keys, env) => ({ entries: [entry(keys)], env })
const py = (keys, env) => ({ types: ["python"], entries: [entry({ "runner-type": "python", ...keys })], env })
const overriding = (variables) => ({ "env-overrides": variables })
const passing = (variables) => ({ ...variables, [PASS_ENV]: Object.keys(variables).join() })
const EXTERNAL = "NODE_FUNCTION_ALLOW_EXTERNAL"
const DENY = `${R}BUILTINS_DENY`
const stock = (...types) => ({
  files: IMAGE,
  types: ["javascript", "python"],
  entries: types.map((type) => ({ "runner-type": type })),
})
const heap = { NODE_OPTIONS: "--max-old-space-size=900" }
const insecure = overriding({ [`${R}INSECURE_MODE`]: "true" })

test.each([
  [/filtered out.*PASS_ENV/, js({}, { [EXTERNAL]: "a" }), js({}, passing({ [EXTERNAL]: "a" })), { [EXTERNAL]: "a" }],
  [
    /filtered out.*"allowed-env"/,
    js({}, { [EXTERNAL]: "a" }),
    js({ "allowed-env": [EXTERNAL] }, { [EXTERNAL]: "'a'" }),
    { [EXTERNAL]: "a" },
  ],
  [
    /replaces it.*"default-env"/,
    js(overriding({ [EXTERNAL]: "b" }), { [EXTERNAL]: "a" }),
    js({ "default-env": { [EXTERNAL]: "b" } }, { [EXTERNAL]: "a" }),
    { [EXTERNAL]: "a" },
  ],
  [
    /_FILE is set.*which wins/,
    js(overriding({ [EXTERNAL]: "b" }), passing({ [`${EXTERNAL}_FILE`]: "/a" })),
    js(overriding({ [EXTERNAL]: "b" }), passing({ [EXTERNAL]: "a" })),
    { [EXTERNAL]: "a" },
  ],
  [/sets its own value. Unset it/, js({}, { [`${R}HEALTH_CHECK_SERVER_PORT`]: "1" }), js(), {}],
  [/never given.*Remove it/, js({ "allowed-env": [`${R}AUTH_TOKEN`] }), js(), {}],
  [/can't be overridden. Remove it/, js(overriding({ [`${R}GRANT_TOKEN`]: "a" })), js(), {}],
  [/internal mode.*NODE_OPTIONS/, js({}, { [`${R}MAX_OLD_SPACE_SIZE`]: "900" }), js(overriding(heap)), heap],
  [
    /SIZE in the entry.*NODE_OPTIONS/,
    js(overriding({ [`${R}MAX_OLD_SPACE_SIZE`]: "900" })),
    js({}, passing(heap)),
    heap,
  ],
  [
    /flags must go too/,
    js({ ...insecure, args: ["--disable-proto=delete", "a.js"] }),
    js({ ...insecure, args: ["a.js"] }),
    {},
  ],
  [
    /DENY is empty.*"env-overrides"/,
    py({}, passing({ [DENY]: "" })),
    py(overriding({ [DENY]: "" }), passing({ [DENY]: "" })),
    { [DENY]: "" },
  ],
  [
    /"5x" is left out.*no unit/,
    py(overriding({ [`${R}MAX_CONCURRENCY`]: "5x" })),
    py(overriding({ [`${R}MAX_CONCURRENCY`]: "5" })),
    { [`${R}MAX_CONCURRENCY`]: "5" },
  ],
  [/no entry.*"javascript", so its built-in.*Add an entry/, stock("python"), stock("python", "javascript"), {}],
  [
    /Did you mean NODE_FUNCTION_ALLOW_EXTERNAL\?/,
    js(overriding({ [`${EXTERNAL}S`]: "a" })),
    js(overriding({ [EXTERNAL]: "a" })),
    { [EXTERNAL]: "a" },
  ],
  [/Did you mean "env-overrides"/, js({ env: { A: "1" } }), js(overriding({ A: "1" })), { A: "1" }],
  [
    /KEEP_WARM.*Choose from: javascript/,
    js({}, { [`${R}LAUNCHER_KEEP_WARM`]: "js" }),
    js({}, { [`${R}LAUNCHER_KEEP_WARM`]: "javascript" }),
    { [`${R}AUTO_SHUTDOWN_TIMEOUT`]: "0" },
  ],
  [/one exact variable name/, js({ "allowed-env": ["A=1"] }), js({ "allowed-env": ["A"] }, { A: "1" }), { A: "1" }],
  [
    /plain http address/,
    js({}, { [`${R}TASK_BROKER_URI`]: "https://n8n:5679" }),
    js({}, { [`${R}TASK_BROKER_URI`]: "http://n8n:5679" }),
    {},
  ],
  [
    /belongs to n8n's task broker. Choose another/,
    js({ "health-check-server-port": 5679 }),
    js({ "health-check-server-port": 5700 }),
    {},
  ],
  [
    /Keep one of the two/,
    js({ "default-env": { A: "1" }, ...overriding({ A: "2" }) }),
    js(overriding({ A: "2" })),
    { A: "2" },
  ],
  [
    /STDLIB_ALLOW has "\*" among other names/,
    py(overriding({ [`${R}STDLIB_ALLOW`]: "*,json" })),
    py(overriding({ [`${R}STDLIB_ALLOW`]: "*," })),
    {},
  ],
  [
    /TZ does not.*GENERIC_TIMEZONE=Asia\/Tokyo/,
    js({}, { TZ: "Asia/Tokyo" }),
    js({}, { TZ: "Asia/Tokyo", ...passing({ GENERIC_TIMEZONE: "Asia/Tokyo" }) }),
    { GENERIC_TIMEZONE: "Asia/Tokyo" },
  ],
  [/Set GENERIC_TIMEZONE on/, js({}, { TZ: ":/etc/localtime" }), js({}, { TZ: "Etc/UTC" }), {}],
  [
    /GENERIC_TIMEZONE is set, but does not reach/,
    js({}, { TZ: "Asia/Tokyo", GENERIC_TIMEZONE: "Asia/Tokyo" }),
    py({}, { TZ: "Asia/Tokyo" }),
    {},
  ],
  [
    /no longer reads it. Name the package.*INSECURE_MODE/,
    js(overriding({ [`${R}ALLOW_PROTOTYPE_MUTATION`]: "true" })),
    js(overriding({ [EXTERNAL]: "a" })),
    {},
  ],
  [/HEARTBEAT_INTERVAL has no effect: it counts only on n8n/, js({}, { [`${R}HEARTBEAT_INTERVAL`]: "300" }), js(), {}],
  [/REQUEST_TIMEOUT has no effect: it counts only on n8n/, js({}, { [`${R}TASK_REQUEST_TIMEOUT`]: "300" }), js(), {}],
  [
    /HTTPS_PROXY reaches the Python runner, but not its tasks.*N8N_BLOCK_RUNNER_ENV_ACCESS=false.*whole environment/,
    py({}, passing({ HTTPS_PROXY: "http://proxy" })),
    py({}, passing({ HTTPS_PROXY: "http://proxy", N8N_BLOCK_RUNNER_ENV_ACCESS: "false" })),
    { N8N_BLOCK_RUNNER_ENV_ACCESS: "false" },
  ],
  [/WSS_PROXY reaches the Python runner, but not its tasks/, py({}, passing({ WSS_PROXY: "http://proxy" })), py(), {}],
  [/SIZE has no effect: the Python runner has no such limit/, py({}, { [`${R}MAX_OLD_SPACE_SIZE`]: "900" }), py(), {}],
  [
    /SIZE in the entry.*Python runner has no such limit/,
    py(overriding({ [`${R}MAX_OLD_SPACE_SIZE`]: "900" })),
    py(),
    {},
  ],
  [
    /^The launcher has N8N_ENCRYPTION_KEY, DB_POSTGRESDB_PASSWORD_FILE, QUEUE_BULL_REDIS_PASSWORD, N8N_USER_MANAGEMENT_JWT_SECRET, which/,
    js(
      {},
      {
        N8N_ENCRYPTION_KEY: "a",
        DB_POSTGRESDB_PASSWORD_FILE: "/b",
        QUEUE_BULL_REDIS_PASSWORD: "c",
        N8N_USER_MANAGEMENT_JWT_SECRET: "d",
      },
    ),
    js({}, { N8N_ENCRYPTION_KEY: "", DB_POSTGRESDB_HOST: "postgres" }),
    {},
  ],
  [
    /GENERIC_TIMEZONE is empty/,
    js({ "allowed-env": ["GENERIC_TIMEZONE"] }, { GENERIC_TIMEZONE: "" }),
    js({ "allowed-env": ["GENERIC_TIMEZONE"] }),
    {},
  ],
  [
    /HTTP_PROXY is set, but.*PASS_ENV.*ENV_ACCESS=false.*whole environment/,
    py({}, { HTTP_PROXY: "p" }),
    py({}, passing({ HTTP_PROXY: "p", N8N_BLOCK_RUNNER_ENV_ACCESS: "false" })),
    {},
  ],
  [
    /datetime needs time, _strptime, _datetime.*: N8N_RUNNERS_STDLIB_ALLOW=json,datetime,time,_strptime,_datetime$/,
    py(overriding({ [`${R}STDLIB_ALLOW`]: "json, datetime" })),
    py(overriding({ [`${R}STDLIB_ALLOW`]: "json,datetime,time,_strptime,_datetime" })),
    {},
  ],
  [
    /: N8N_RUNNERS_STDLIB_ALLOW=time,zoneinfo,_strptime and N8N_RUNNERS_EXTERNAL_ALLOW=numpy,tzdata$/,
    py(overriding({ [`${R}STDLIB_ALLOW`]: "time,zoneinfo", [`${R}EXTERNAL_ALLOW`]: "numpy" })),
    py(overriding({ [`${R}STDLIB_ALLOW`]: "time,zoneinfo,_strptime", [`${R}EXTERNAL_ALLOW`]: "*" })),
    {},
  ],
  ...["python3", "Python", "py"].map((type) => [
    new RegExp(`no entry for runner type "python".*entry "${type}" is a near match`),
    stock("javascript", type),
    stock("javascript", "python"),
    {},
  ]),
  [
    /no entry for runner type "python".*lists\. Add an entry.*out of the arguments$/,
    stock("javascript", "ruby"),
    stock("javascript", "python"),
    {},
  ],
  [/Install the runner/, { file: null }, { file: null, files: IMAGE }, {}],
])("the advice %s is given, and following it ends the trouble", (advice, troubled, mended, arrives) => {
  const before = configure(troubled)
  expect([...before.warnings, ...before.errors].map(withFurtherRemedies)).toEqual([expect.stringMatching(advice)])
  expect(configure(mended)).toMatchObject({ warnings: [], errors: [], env: arrives })
})

describe("a variable that a stock runner reads", () => {
  test.each([
    ["STDLIB_ALLOW", ' "*" ', "*", 0],
    ["MAX_CONCURRENCY", "'4'", "4", 0],
    ["MAX_CONCURRENCY", "", undefined, 0],
    ["MAX_PAYLOAD", "1e9", undefined, 1],
    ["GRACEFUL_SHUTDOWN_TIMEOUT", "30s", "30", 1],
    ["GRACEFUL_SHUTDOWN_TIMEOUT", "0", "30", 1],
    ["TASK_TIMEOUT", "1.5", "60", 1],
    ["LAUNCHER_LOG_LEVEL", '"debug"', "debug", 0],
    ["OF_OUR_OWN", ' "a" ', ' "a" ', 0],
  ])("%s=%j reaches Python as %j", (name, written, arrives, warnings) => {
    const given = configure(py(overriding({ [R + name]: written })))
    expect(given.env[R + name]).toEqual(arrives)
    expect(given.warnings.length).toEqual(warnings)
  })

  test("keeps what the JavaScript runner can take, and two quoted words", () => {
    const variables = { [`${R}TASK_TIMEOUT`]: "1.5", [`${R}MAX_PAYLOAD`]: "1e9", NODE_OPTIONS: '"--a" "--b"' }
    expect(configure(js(overriding(variables)))).toMatchObject({ env: variables, warnings: [] })
  })

  test("that an override blanks does not get the launcher's value", () => {
    const name = `${R}MAX_CONCURRENCY`
    expect(
      configure(js({ "allowed-env": [name], ...overriding({ [name]: "" }) }, { [name]: "3" })).env,
    ).not.toHaveProperty(name)
  })
})

test.each([
  [{ HTTPS_PROXY: "p" }, { NO_PROXY: "n8n" }],
  [{ https_proxy: "p" }, { no_proxy: "n8n" }],
  [{ HTTPS_PROXY: "p", no_proxy: "db" }, { no_proxy: "db,n8n" }],
  [
    { ALL_PROXY: "p", NO_PROXY: "a", no_proxy: "b, n8n" },
    { NO_PROXY: "a,n8n", no_proxy: "b, n8n" },
  ],
  [{ HTTP_PROXY: "p", NO_PROXY: "*" }, { NO_PROXY: "*" }],
  [{ NO_PROXY: "db" }, { NO_PROXY: "db" }],
])("with %j, Python gets %j", (variables, exemptions) => {
  const { env, warnings } = configure(
    py({}, { ...passing({ ...variables, N8N_BLOCK_RUNNER_ENV_ACCESS: "false" }), [`${R}TASK_BROKER_URI`]: "n8n:5679" }),
  )
  expect(Object.fromEntries(Object.entries(env).filter(([name]) => /no_proxy/i.test(name)))).toEqual(exemptions)
  expect(warnings).toEqual([])
})

describe("built-in runners", () => {
  test("suit the older Python layout, whatever the entry overrides", () => {
    const files = { ...IMAGE, "/opt/runners/task-runner-python/src": "" }
    const { runners, env } = configure({
      files,
      types: ["python"],
      entries: [{ "runner-type": "python", ...overriding({ A: "1" }) }],
      env: { PYTHONPATH: "/x" },
    })
    expect(runners[0].args.includes("-I")).toBe(false)
    expect(env).toMatchObject({ A: "1", PYTHONPATH: "/opt/runners/task-runner-python" })
  })

  test("that stand in for an entry leave it its port", () => {
    const { runners, errors } = configure({ ...stock(), entries: [entry({ "runner-type": "python" })] })
    expect(runners.map(({ port }) => port)).toEqual([5682, 5681])
    expect(errors).toEqual([])
  })

  test("are named with their allow-lists", () => {
    expect(configure(stock("python")).runners.map((runner) => describeRunner(runner)[0])).toEqual([
      'Runner type "javascript" (built-in) may import: NODE_FUNCTION_ALLOW_BUILTIN=crypto NODE_FUNCTION_ALLOW_EXTERNAL=moment',
      'Runner type "python" (config file over built-in) may import: N8N_RUNNERS_EXTERNAL_ALLOW=(none) N8N_RUNNERS_STDLIB_ALLOW=(none)',
    ])
  })
})

describe("a guess at a misspelt variable", () => {
  test.each([
    [`${R}BROKER_URI`, `${R}TASK_BROKER_URI`],
    [`${R}BROKER_URL`, `${R}TASK_BROKER_URI`],
    ["N8N_RUNNER_AUTH_TOKEN", `${R}AUTH_TOKEN`],
    [`${R}LOG_LEVEL`, `${R}LAUNCHER_LOG_LEVEL`],
    [`${R}PYTHON_STDLIB_ALLOW`, `${R}STDLIB_ALLOW`],
    ["NODE_FUNCTION_ALLOW_BUILTINS", "NODE_FUNCTION_ALLOW_BUILTIN"],
    ["GENERIC_TIME_ZONE", "GENERIC_TIMEZONE"],
  ])("at %s is %s", (name, meant) => {
    expect(configure({ env: { [name]: "1" } }).warnings).toEqual([expect.stringContaining(`Did you mean ${meant}?`)])
  })

  test("is not made at other programs' variables, or at what is near nothing", () => {
    const names = [
      "NODE_VERSION",
      "FTP_PROXY",
      "N8N_LOG_LEVEL",
      `${R}MODE`,
      `${R}PORT`,
      `${R}SERVICE_HOST`,
      `${R}LAUNCHER_COLOUR`,
    ]
    const file = JSON.stringify({ "task-runners": [entry({ comment: "" })], javascript: {} })
    const { warnings } = configure({ file, env: Object.fromEntries(names.map((name) => [name, "1"])) })
    expect(warnings).toEqual(
      [/"javascript" is ignored\.$/, /"comment" is ignored\.$/, /COLOUR.*runner\.$/].map((pattern) =>
        expect.stringMatching(pattern),
      ),
    )
  })
})

test.each([
  [undefined, false, /TASK_BROKER_URI is not set.*LISTEN_ADDRESS=0\.0\.0\.0/],
  ["http://me:1@n8n", false, /n8n:80.*has no port.*LISTEN_ADDRESS/],
  ["http://n8n:80", false, /\(ECONNREFUSED\)\. There is none in [^_]*OFFLOAD.*Python\)\. Start n8n with/],
  ["http://[::1]:5679", false, /LISTEN_ADDRESS=:: /],
  ["http://n8n.internal:5679", true, /LISTEN_ADDRESS=:: /],
])("a refusal at %s (over IPv6: %s) says %s", (uri, isIpv6, advice) => {
  const { broker } = readSettings(fakeHost({ env: { [`${R}TASK_BROKER_URI`]: uri } }))
  expect(withFurtherRemedies(explain(faultOfCode("ECONNREFUSED", isIpv6), broker))).toMatch(advice)
})

test("the launcher advises a Python list, and widens none", () => {
  const { env, warnings } = configure(py(overriding({ [`${R}STDLIB_ALLOW`]: "datetime" })))
  expect(env[`${R}STDLIB_ALLOW`]).toBe("datetime")
  expect(warnings).toHaveLength(1)
})

test("the wrong mode is named: as a possible cause of a refused token, and of a broker that has never answered", () => {
  const { broker } = readSettings(fakeHost())
  expect(explain(faultOfStatus("auth", 403), broker)).toMatch(/same value.*N8N_RUNNERS_MODE=external/)
  expect(explain(faultOfCode("ECONNREFUSED"), broker)).toMatch(
    /none in a main under OFFLOAD_MANUAL_EXECUTIONS_TO_WORKERS/,
  )
  expect(explain(faultOfCode("ECONNREFUSED"), broker, true)).toEqual(expect.not.stringContaining("OFFLOAD"))
})

test.each([
  ["/srv/node_modules", {}],
  ["/usr/lib/node_modules", {}],
  ["/opt/n8n/packages", { "/opt/n8n/packages/cli/bin/n8n": "" }],
])("a Python runner in %s is found, and runs from its own folder", (packages, n8n) => {
  const workdir = `${packages}/@n8n/task-runner-python`
  const files = { [`${workdir}/.venv/bin/python`]: "", ...n8n }
  const { runners, errors } = configure({
    file: null,
    types: ["python"],
    files,
    env: { PATH: "/opt/n8n/packages/cli/bin" },
  })
  expect(errors).toEqual([])
  expect(runners).toMatchObject([
    { workdir, command: `${workdir}/.venv/bin/python`, args: expect.not.arrayContaining(["-I"]) },
  ])
})

test("a name is refused over IPv6 only if none of its IPv4 addresses refused", () => {
  const refusals = (...addresses) => new AggregateError(addresses.map((address) => ({ code: "ECONNREFUSED", address })))
  expect(isRefusedOverIpv6(refusals("::1")), "only IPv6 refused").toBe(true)
  expect(isRefusedOverIpv6(refusals("::1", "127.0.0.1")), "both refused").toBe(false)
  expect(isRefusedOverIpv6(undefined), "no error").toBe(false)
})

test.each([
  [js(), [expect.stringMatching(/is America\/New_York, since .* no GENERIC_TIMEZONE$/)]],
  [js(overriding({ GENERIC_TIMEZONE: "Asia/Tokyo" })), [expect.stringMatching(/is Asia\/Tokyo$/)]],
  [py(), []],
])("the first lines name the time zone of JavaScript Code nodes: %#", (given, lines) => {
  expect(describeRunner(configure(given).runners[0]).slice(1)).toEqual(lines)
})
