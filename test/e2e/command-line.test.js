import { expect } from "vitest"
import { ROOT, readJson } from "../../scripts/lib/project.mjs"
import { test } from "../support/rig.js"

test.for([["--help"], ["-h"], ["javascript", "--help"]])(
  "%s prints the usage, without colour",
  async (args, { rig }) => {
    await rig.launch({ args })
    expect(await rig.exit()).toBe(0)
    expect(rig.output.stdout).toMatch(/task-runner-launcher .*--check.*<TYPE>\.\.\..*N8N_RUNNERS_AUTH_TOKEN/s)
    expect(rig.output.all).not.toContain("\x1b")
    expect(rig.output.all).not.toMatch(/wizard|log-level|true or false/)
  },
)

test("--version prints the package's version", async ({ rig }) => {
  await rig.launch({ args: ["--version"] })
  expect(await rig.exit()).toBe(0)
  expect(rig.output.stdout).toBe(`${readJson(ROOT, "package.json").version}\n`)
})

test.for([
  [[], "Missing runner type"],
  [["javascript", "--verbose"], "Unknown flag --verbose"],
  [["--check", "--probe"], "not both"],
  [["--trial", "--check"], "not both"],
  [["--wizard"], "Unknown flag --wizard"],
  [["--log-level", "debug", "javascript"], "Unknown flag --log-level"],
  [["--token=hunter2"], "Unknown flag --token=..."],
])("the command line %j is refused", async ([args, message], { rig }) => {
  await rig.launch({ args })
  expect(await rig.exit()).toBe(1)
  expect(rig.output.stderr).toEqual(expect.stringContaining(message))
})

test("every configuration error is on stderr, with exit code 1", async ({ rig }) => {
  await rig.launch({
    args: ["cobol"],
    env: { N8N_RUNNERS_AUTH_TOKEN: undefined, N8N_RUNNERS_AUTO_SHUTDOWN_TIMEOUT: "x" },
  })
  expect(await rig.exit()).toBe(1)
  const expected = [/ERROR.*AUTH_TOKEN/, /ERROR.*AUTO_SHUTDOWN_TIMEOUT/, /ERROR.*cobol/].map((pattern) =>
    expect.stringMatching(pattern),
  )
  expect(rig.output.stderr.trim().split("\n")).toEqual(expected)
})
