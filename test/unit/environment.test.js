import { describe, expect, test } from "vitest"
import { configure, entry, IMAGE } from "../support/host.js"

const both = ["javascript", "python"]
const PASS_ENV = "N8N_RUNNERS_LAUNCHER_PASS_ENV"

describe("built-in runners", () => {
  test("serve alone in the image when there is no file at the default path", () => {
    const { runners, env, errors } = configure({ file: null, files: IMAGE, types: both, env: { HOME: "/home/runner" } })
    expect(runners).toMatchObject([
      { command: "/usr/local/bin/node", workdir: "/home/runner", port: 5681, args: { length: 4 } },
      { command: "/opt/runners/task-runner-python/.venv/bin/python", workdir: "/home/runner", port: 5682 },
    ])
    expect(env).toMatchObject({
      NODE_FUNCTION_ALLOW_BUILTIN: "crypto",
      NODE_FUNCTION_ALLOW_EXTERNAL: "moment",
      HOME: "/home/runner",
    })
    expect(errors).toEqual([])
  })

  test("do not stand in for a file that was asked for, nor for a type that is not installed", () => {
    expect(configure({ files: IMAGE, env: { N8N_RUNNERS_CONFIG_PATH: "/typo" } }).errors[0]).toMatch(
      /\/typo: it does not exist/,
    )
    expect(configure({ types: ["python"] }).errors[0]).toMatch(/no entry.*"python"; it has "javascript"/)
  })

  test("fill in an entry with no command, whose own keys win", () => {
    const entries = [
      {
        "runner-type": "javascript",
        workdir: "/w",
        "default-env": { A: "1" },
        "env-overrides": { NODE_FUNCTION_ALLOW_EXTERNAL: "dayjs" },
      },
    ]
    const { runners, env, errors } = configure({
      files: IMAGE,
      entries,
      env: { NODE_FUNCTION_ALLOW_BUILTIN: "fs", NODE_FUNCTION_ALLOW_EXTERNAL: "*" },
    })
    expect(runners).toMatchObject([{ workdir: "/w", command: "/usr/local/bin/node" }])
    expect(errors).toEqual([])
    expect(env).toMatchObject({ A: "1", NODE_FUNCTION_ALLOW_BUILTIN: "fs", NODE_FUNCTION_ALLOW_EXTERNAL: "dayjs" })
  })

  test("say what is missing when they are not installed", () => {
    expect(configure({ file: null }).errors).toEqual([expect.stringMatching(/no file at.*@n8n\/task-runner/)])
    expect(configure({ entries: [{ "runner-type": "javascript" }] }).errors).toEqual([
      expect.stringMatching(/line 3: "command".*missing/),
    ])
  })
})

describe("default-env and PASS_ENV", () => {
  test("default-env yields to the launcher's environment, unless that is empty", () => {
    const entries = [entry({ "default-env": { A: "file", B: "file", C: "file" }, "allowed-env": ["C"] })]
    expect(configure({ entries, env: { B: "container", C: "" } }).env).toMatchObject({
      A: "file",
      B: "container",
      C: "file",
    })
  })

  test("default-env beats the launcher's default timeout, but not one that is set", () => {
    const entries = [entry({ "default-env": { N8N_RUNNERS_TASK_TIMEOUT: "120" } })]
    const timeout = (env) => configure({ entries, env, files: { "/t": "'9'\n" } }).env.N8N_RUNNERS_TASK_TIMEOUT
    expect(timeout({}), "unset").toBe("120")
    expect(timeout({ N8N_RUNNERS_TASK_TIMEOUT: '"7"' }), "set").toBe("7")
    expect(timeout({ N8N_RUNNERS_TASK_TIMEOUT_FILE: "/t" }), "set in a file").toBe("9")
  })

  test("PASS_ENV wins over the file, but not over the launcher, and never passes the auth token", () => {
    const { env, warnings } = configure({
      entries: [entry({ "env-overrides": { A: "file", B: "file" } })],
      env: {
        A: "container",
        N8N_RUNNERS_GRANT_TOKEN: "old",
        [PASS_ENV]: " 'A', B,,N8N_RUNNERS_GRANT_TOKEN,N8N_RUNNERS_AUTH_TOKEN",
      },
    })
    expect(env).toMatchObject({ A: "container", B: "file", N8N_RUNNERS_GRANT_TOKEN: "" })
    expect(Object.values(env)).not.toContain("the-auth-token")
    expect(warnings).toEqual([
      expect.stringMatching(/GRANT_TOKEN is set by/),
      expect.stringMatching(/AUTH_TOKEN is never/),
    ])
  })

  test("default-env can't fetch the auth token", () => {
    const { env, warnings } = configure({ entries: [entry({ "default-env": { N8N_RUNNERS_AUTH_TOKEN: "" } })] })
    expect(env.N8N_RUNNERS_AUTH_TOKEN).toBeUndefined()
    expect(warnings).toHaveLength(1)
  })
})

describe("no silent drop", () => {
  const warningsFor = (env, keys, types = both) =>
    configure({
      env,
      types,
      entries: types.map((type, index) =>
        entry({ "runner-type": type, "health-check-server-port": 6000 + index, ...keys }),
      ),
    }).warnings

  test.each([
    ["N8N_RUNNERS_MAX_PAYLOAD", "javascript, python"],
    ["no_proxy", "javascript, python"],
    ["NODE_FUNCTION_ALLOW_BUILTIN", "javascript"],
    ["N8N_SENTRY_DSN_FILE", "javascript, python"],
    ["N8N_RUNNERS_STDLIB_ALLOW", "python"],
  ])("a filtered %s gets one warning, for %s", (name, types) => {
    expect(warningsFor({ [name]: "1234" })).toEqual([
      `${name} is set, but does not reach runner type ${types}: it is filtered out. Add it to ${PASS_ENV}.`,
    ])
  })

  test("the warning for an overridden variable names the override, even if the variable is allowed", () => {
    const keys = { "allowed-env": ["N8N_RUNNERS_TASK_TIMEOUT"], "env-overrides": { N8N_RUNNERS_TASK_TIMEOUT: "5" } }
    expect(warningsFor({ N8N_RUNNERS_TASK_TIMEOUT: "9" }, keys)).toEqual([
      expect.stringMatching(/"env-overrides".*PASS_ENV/),
    ])
    expect(warningsFor({}, keys)).toEqual([])
  })

  test("nothing is said of what arrives, is empty, or is read by no requested runner", () => {
    const keys = { "env-overrides": { NODE_FUNCTION_ALLOW_BUILTIN: "fs" } }
    const env = {
      NODE_FUNCTION_ALLOW_BUILTIN: "fs",
      HTTP_PROXY: "",
      N8N_RUNNERS_STDLIB_ALLOW: "os",
      N8N_RUNNERS_TASK_TIMEOUT: " 9",
      DB: "x",
    }
    expect(warningsFor(env, keys, ["javascript"])).toEqual([])
  })
})
