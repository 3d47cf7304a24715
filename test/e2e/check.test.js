import { expect } from "vitest"
import { test } from "../support/rig.js"

test("--check shows each variable's origin, hides what could be secret, and starts nothing", async ({ rig }) => {
  const entry = await rig.entry(
    {},
    {
      args: ["start.js", "--key=secret-1", "--key", "secret-2", "-psecret-3"],
      "allowed-env": ["API_KEY", "HTTPS_PROXY"],
      "default-env": { NODE_FUNCTION_ALLOW_BUILTIN: "crypto" },
      "env-overrides": { PASSWORD: "secret-4" },
    },
  )
  const env = {
    API_KEY: "secret-5",
    HTTPS_PROXY: "http://me:secret-6@proxy",
    NODE_FUNCTION_ALLOW_BUILTIN: "fs",
    N8N_RUNNERS_TASK_BROKER_URI: `http://me:secret-7@127.0.0.1:${rig.broker.port}`,
  }
  rig.write("start.js", "")
  await rig.launch({ entries: [entry], args: ["--check", "javascript"], env })
  expect(await rig.exit()).toBe(0)
  expect(rig.output.stdout).toMatch(/args +start\.js --key=\(hidden\) --key \(hidden\) \(hidden\)$/m)
  expect(rig.output.stdout).toMatch(
    /API_KEY +allowed-env +\(hidden\)$.*NODE_FUNCTION_ALLOW_BUILTIN +replaces default-env +fs$/ms,
  )
  expect(rig.output.stdout).toMatch(/Auth token +ok\n\n.*--trial.*\n\nOK: 0 errors, 0 warnings\n$/)
  for (const secret of ["secret-", rig.broker.authToken, ...rig.broker.grants])
    expect(rig.output.all).not.toContain(secret)
  expect(rig.broker.grants).toHaveLength(1)
  expect(rig.broker.received).toEqual([])
  expect(rig.diary()).toEqual([])
})

test.for([
  ["a wrong token", { env: { N8N_RUNNERS_AUTH_TOKEN: "wrong" } }, /Auth token +FAILED.*ERROR .*same value/s],
  ["no token", { env: { N8N_RUNNERS_AUTH_TOKEN: "" } }, /Task broker +ok.*Auth token +skipped/s],
  ["a bad address", { env: { N8N_RUNNERS_TASK_BROKER_URI: "ftp://x" } }, /Task broker +skipped/],
  [
    "a missing script",
    {
      file: JSON.stringify({
        "task-runners": [{ "runner-type": "javascript", command: "node", args: ["-r", "a.js", "/opt/moved/start.js"] }],
      }),
    },
    /script \/opt\/moved\/start\.js does not exist/,
  ],
  ["a broken file", { file: "{" }, /ERROR .*line 1/],
  ["an unknown type", { args: ["no", "--check"] }, /no entry for runner type "no"/],
  [
    "a missing command",
    { file: '{"task-runners":[{"runner-type":"javascript","command":"/gone"}]}' },
    /\/gone does not exist/,
  ],
])("%s fails --check", async ([, options, pattern], { rig }) => {
  await rig.launch({ args: ["javascript", "--check"], ...options })
  expect(await rig.exit()).toBe(1)
  expect(rig.output.stdout).toMatch(pattern)
})

test("a broker that is down fails --check, without a retry", async ({ rig }) => {
  rig.broker.sabotage.health.push(503)
  await rig.launch({ args: ["--check"] })
  expect(await rig.exit()).toBe(1)
  expect(rig.output.stdout).toMatch(/Task broker +FAILED.*HTTP 503/s)
})

test("with no type given, --check warns of a stock type that the image's arguments would miss", async ({ rig }) => {
  await rig.launch({ args: ["--check"] })
  expect(await rig.exit()).toBe(0)
  expect(rig.output.stdout).toMatch(/WARN .*no entry for python.*would not start/)
})

test.for([
  [{ args: [] }, 1],
  [{ args: ["--disable-proto=delete"] }, 1],
  [{ args: ["--require=./runner.cjs"] }, 0],
  [{ args: [], "env-overrides": { NODE_OPTIONS: "--import ./runner.mjs" } }, 0],
])("node with %j has nothing to run: %i", async ([keys, code], { rig }) => {
  await rig.launch({ entries: [await rig.entry({}, keys)], args: ["--check", "javascript"] })
  expect(await rig.exit()).toEqual(code)
  expect(/gets no script to run.*"args"/.test(rig.output.all)).toEqual(code === 1)
})
