import { Effect } from "effect"
import { expect, test } from "vitest"
import { tryTypes } from "../../src/diagnose/diagnose.js"
import { canImport, complaintIn, taskFor } from "../../src/diagnose/tasks.js"
import { CONFIG_PATH, entry, fakeHost } from "../support/host.js"

/** The exit code and the report, where trying each type finds what `levels` says. */
function trial(levels, keys) {
  const entries = Object.keys(levels).map((type, n) =>
    entry({ "runner-type": type, "health-check-server-port": 6000 + n, ...keys }),
  )
  const host = fakeHost({ files: { [CONFIG_PATH]: JSON.stringify({ "task-runners": entries }) } })
  const tryOne = ({ type }) =>
    Effect.succeed({ facts: [], findings: levels[type].map((level) => ({ level, message: type })) })
  const report = []
  const code = Effect.runSync(tryTypes([], host, tryOne, (lines) => Effect.sync(() => report.push(...lines))))
  return { exitCode: code, report: report.join("\n") }
}

test.each([
  [{ a: [], b: [] }, {}, 0, /OK: 0 errors, 0 warnings$/],
  [{ a: ["warn"], b: [] }, {}, 0, /OK: 0 errors, 1 warning$/],
  [{ a: ["error"], b: [] }, {}, 1, /"b".*FAILED: 1 error/s],
  [{ a: [], b: ["warn", "error"] }, {}, 1, /FAILED: 1 error, 1 warning$/],
  [{ a: [] }, { args: 7 }, 1, /"args"/],
  [{ javascript: [] }, { "env-overrides": { NODE_FUNCTION_ALLOW_EXTERNAL: "*" } }, 0, /WARN .*Name the packages/],
  [
    { javascript: [] },
    { "env-overrides": { NODE_FUNCTION_ALLOW_EXTERNAL: "*", N8N_RUNNERS_INSECURE_MODE: "true" } },
    0,
    /0 warnings/,
  ],
])("a trial's findings %j with keys %j exit %i", (levels, keys, code, report) => {
  expect(trial(levels, keys)).toEqual({ exitCode: code, report: expect.stringMatching(report) })
})

test("a module's name stays text, and only running the code gives the proof", () => {
  const name = '"); throw 1; ("'
  const task = taskFor("javascript", name)
  const required = []
  const result = new Function("require", task.settings.code)((text) => required.push(text))
  expect(required).toEqual([name])
  expect(complaintIn({ data: { result } }, task)).toBeUndefined()
  expect(complaintIn({ data: task.settings }, task)).toMatch(/not the code's/)
  expect(["a.b_1", "\u00e9", "a-b", "a;b", "a\nb", ".a", ""].filter((text) => canImport(text, "python"))).toEqual([
    "a.b_1",
    "\u00e9",
  ])
})
