import { describe, expect, test } from "vitest"
import { configure, entry } from "../support/host.js"

const port = (value, type = "javascript") => entry({ "runner-type": type, "health-check-server-port": value })
const both = ["javascript", "python"]

describe("entries", () => {
  test("the first one for a type counts, and types that are not requested are not validated", () => {
    const entries = [{ "runner-type": "python", args: 7 }, entry({ command: "first" }), entry({ command: "second" })]
    expect(configure({ entries })).toMatchObject({ runners: [{ command: "first" }], errors: [] })
  })

  test("a relative workdir starts from the launcher's", () => {
    expect(configure({ entries: [entry({ workdir: "js" })] }).runners[0].workdir).toBe("/srv/js")
  })

  test("errors in variables, types and ports come together", () => {
    const { errors } = configure({
      env: { N8N_RUNNERS_AUTO_SHUTDOWN_TIMEOUT: "soon" },
      types: ["javascript", "cobol"],
      entries: [port("5679")],
    })
    expect(errors).toEqual([/AUTO_SHUTDOWN_TIMEOUT/, /cobol/, /5679/].map((pattern) => expect.stringMatching(pattern)))
  })
})

describe("ports", () => {
  test("one type defaults to 5681, and more need their own", () => {
    expect(configure().runners[0].port).toBe(5681)
    const { errors } = configure({ types: both, entries: [port("6001"), port(undefined, "python")] })
    expect(errors).toEqual([expect.stringMatching(/health-check-server-port.*python/)])
  })

  test.each(["5678", "5679", "5680", "7000", "0", "65536", "http"])("%s is refused", (value) => {
    const env = { N8N_RUNNERS_LAUNCHER_HEALTH_CHECK_PORT: "7000" }
    expect(configure({ env, entries: [port(value)] }).errors).toEqual([
      expect.stringContaining("health-check-server-port"),
    ])
  })

  test("two types can't share one, however it is written", () => {
    const { errors } = configure({ types: both, entries: [port("6001"), port("06001", "python")] })
    expect(errors).toEqual([expect.stringMatching(/6001.*javascript/)])
  })
})

describe("the runner's environment", () => {
  test("is the base, the allow-list, the timeouts, the overrides and the launcher's values, later ones winning", () => {
    const { env, warnings } = configure({
      env: {
        PATH: "/bin",
        TZ: "UTC",
        KEPT: " a=b ",
        BLANK: "",
        BOTH: "env",
        DB_PASSWORD: "x",
        N8N_RUNNERS_GRANT_TOKEN: "old",
      },
      entries: [
        entry({
          "allowed-env": ["KEPT", "BLANK", "BOTH", "UNSET", "constructor", "N8N_RUNNERS_GRANT_TOKEN"],
          "env-overrides": { BOTH: "file", N8N_RUNNERS_TASK_TIMEOUT: "7", N8N_RUNNERS_HEALTH_CHECK_SERVER_PORT: "1" },
        }),
      ],
    })
    expect(env).toEqual({
      PATH: "/bin",
      TZ: "UTC",
      KEPT: " a=b ",
      BLANK: "",
      BOTH: "file",
      N8N_RUNNERS_AUTO_SHUTDOWN_TIMEOUT: "15",
      N8N_RUNNERS_TASK_TIMEOUT: "7",
      N8N_RUNNERS_TASK_BROKER_URI: "http://127.0.0.1:5679",
      N8N_RUNNERS_GRANT_TOKEN: "",
      N8N_RUNNERS_HEALTH_CHECK_SERVER_ENABLED: "true",
      N8N_RUNNERS_HEALTH_CHECK_SERVER_PORT: "5681",
    })
    expect(warnings).toEqual([expect.stringMatching(/HEALTH_CHECK_SERVER_PORT is set by the launcher/)])
  })

  test.each(["N8N_RUNNERS_AUTH_TOKEN", "N8N_RUNNERS_AUTH_TOKEN_FILE"])("never holds %s", (name) => {
    for (const keys of [{ "allowed-env": [name] }, { "env-overrides": { [name]: "x" } }]) {
      const { env, warnings } = configure({
        env: { [name]: "/token" },
        files: { "/token": "t" },
        entries: [entry(keys)],
      })
      expect(env).not.toHaveProperty(name)
      expect(warnings).toEqual([expect.stringContaining(`${name} is never given`)])
    }
  })
})

describe("type python", () => {
  const GRACE = "N8N_RUNNERS_GRACEFUL_SHUTDOWN_TIMEOUT"
  const python = (keys, machine) =>
    configure({ types: ["python"], entries: [entry({ "runner-type": "python", ...keys })], ...machine })

  test("gets the time to stop that the deadline allows for, unless the file sets it", () => {
    const given = [
      python(),
      python({}, { env: { [GRACE]: "45" } }),
      python({ "env-overrides": { [GRACE]: "7" } }),
      configure(),
    ]
    expect(given.map(({ env }) => env[GRACE])).toEqual(["30", "45", "7", undefined])
  })

  test("gets a warning of zombies when the launcher is PID 1", () => {
    expect(python({}, { isPid1: true }).warnings).toEqual([expect.stringMatching(/zombies.*--init/)])
    expect(python().warnings).toEqual([])
    expect(configure({ isPid1: true }).warnings).toEqual([])
  })
})
