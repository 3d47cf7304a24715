import { describe, expect, test } from "vitest"
import { CONFIG_PATH, configure, entry } from "../support/host.js"
import { fc, forAll } from "../support/property.js"

const CLEAN = `{
  "task-runners": [
    {
      "runner-type": "javascript",
      "workdir": "/home",
      "command": "node",
      "args": ["start.js"],
      "health-check-server-port": "6001",
      "env-overrides": { "CITY": "Köln // 東京", "N": "10" }
    }
  ]
}
`
const utf16 = (text) => Buffer.from(text, "utf16le")
const edited = (from, to) => CLEAN.replace(from, to)
const matching = (...patterns) => patterns.map((pattern) => expect.stringMatching(pattern))

test.each([
  ["a byte-order mark", `\ufeff${CLEAN}`],
  ["two of them", `\ufeff\ufeff${CLEAN}`],
  ["CRLF", CLEAN.replaceAll("\n", "\r\n")],
  ["CR", CLEAN.replaceAll("\n", "\r")],
  ["UTF-16", utf16(`\ufeff${CLEAN}`)],
  ["UTF-16, big-endian", utf16(`\ufeff${CLEAN}`).swap16()],
  ["UTF-16 with no mark", utf16(CLEAN)],
  ["UTF-16, big-endian, with no mark", utf16(CLEAN).swap16()],
  ["UTF-16 with a line feed added", Buffer.concat([utf16(CLEAN), Buffer.from("\n")])],
  ["an end-of-file mark", `${CLEAN}\x1a`],
  ["a comment in a legacy encoding", Buffer.concat([Buffer.from("// für uns\n", "latin1"), Buffer.from(CLEAN)])],
  ["comments", `/* a */ ${edited('"node",', '"node", // b')}// c`],
  ["trailing commas", edited('"10" }\n    }', '"10", },\n    },')],
  ["keys in another case", edited("task-runners", "Task-Runners").replace("workdir", "workDir")],
  ["numbers", edited('"6001"', "6001").replace('"10"', "10")],
  ["null for absent keys", edited('"args"', '"allowed-env": null, "default-env": null, "args"')],
  ["$schema", edited("{", '{ "$schema": "./config.schema.json",')],
])("a file with %s means the same as the clean one", (_, file) => {
  const { runners, env, errors, warnings } = configure({ file })
  expect(runners).toEqual(configure({ file: CLEAN }).runners)
  expect(env.CITY).toBe("Köln // 東京")
  expect(errors).toEqual([])
  expect(warnings).toEqual([])
})

test("numbers and booleans become the text that was written", () => {
  const { env } = configure({
    file: edited('"N": "10"', '"A": 1.10, "B": 12345678901234567890, "C": true, "D": 1e999, "E": null'),
  })
  expect(env).toMatchObject({ A: "1.10", B: "12345678901234567890", C: "true", D: "1e999", E: "" })
})

describe("an error names the file, the line and the cause", () => {
  test.each([
    [edited('"workdir":', '"workdir"'), /line 5: expected a colon/],
    [edited('"node",', '"node"'), /line 7: expected a comma/],
    [edited('"node"', "'node'"), /line 6: .*not single or typographic/],
    [edited('"node"', "“node”"), /line 6: .*not single or typographic/],
    [edited('  "command"', '\u00a0"command"'), /line 6: .*non-breaking/],
    [edited('"/home"', '"C:\\Users"'), /line 5: .*backslash itself/],
    [edited('"node"', '"node'), /line 6: expected a closing double quote/],
    [`# ours\n${CLEAN}`, /line 1: expected \/\/ to start a comment/],
    ["task-runners:\n  - runner-type: javascript", /line 1: expected JSON/],
    [CLEAN.slice(0, -3), /line 11: expected a closing \}/],
    [`${CLEAN}}`, /line 13: expected the end of the file/],
    [" \n", /is empty/],
    ["// nothing", /line 1: expected a value/],
    ["[]", /line 1: "task-runners" is missing/],
    ['{\n"task-runners": {}}', /line 2: "task-runners" is not a list/],
    [Buffer.from(CLEAN.replace("東京", ""), "latin1"), /line 9: "env-overrides".*legacy encoding.*UTF-8/],
    [Buffer.from(edited("東京", "\x95\x5c"), "latin1"), /line 9: .*legacy encoding.*UTF-8/],
    [["```json", CLEAN, "```"].join("\n"), /line 1: .*Markdown/],
    [Buffer.from([0xff, 0xfe, 0, 0, 0x7b, 0, 0, 0]), /UTF-32/],
    ["[".repeat(1_000_000), /line 1: expected at most 32 levels/],
    [edited('["start.js"]', '"start.js"'), /line 7: "args" of runner type "javascript" is not valid: expected a list/],
    [edited('"start.js"', '"a",\n["b"]'), /line 8: "args".* at item 2/],
    [edited('"start.js"', "[],".repeat(20_000)), /line 7: "args".* at item 1:/],
    [edited('"node"', '["node"]'), /line 6: "command".*arguments in "args"/],
    [edited('"N": "10"', '\n"N": ["hunter2"]'), /line 10: "env-overrides".* at "N": expected an object/],
    [edited('"N"', '"N=hunter2"'), /line 9: "env-overrides".* at "N=\.\.\."/],
    [edited('"10"', '"hunter2\\u0000"'), /line 9: "env-overrides".* at "N"/],
    [edited('"6001"', "6001.5"), /line 8: "health-check-server-port".*1 to 65535/],
    [edited('"args"', '"default-env": {"N": "1"}, "args"'), /line 7: "default-env".*"N", and so has "env-overrides"/],
  ])("in the file %j", (file, pattern) => {
    const { errors } = configure({ file })
    expect(errors).toEqual(matching(pattern))
    expect(errors[0]).toContain(CONFIG_PATH)
    expect(errors[0]).not.toContain("hunter2")
  })

  test("for every wrong key at once", () => {
    const file = edited('"/home"', "[]").replace('["start.js"]', "[{}, {}]").replace("6001", "5679")
    expect(configure({ file }).errors).toEqual(
      matching(/line 5: "workdir"/, /line 7: "args".*item 1/, /line 7: "args".*item 2/, /line 8: .*5679/),
    )
  })

  test("for 33 levels of nesting, and not for 32", () => {
    const nested = (depth) => edited("{", `{ "$schema": ${"[".repeat(depth - 1)}${"]".repeat(depth - 1)},`)
    expect(configure({ file: nested(32) }).errors).toEqual([])
    expect(configure({ file: nested(33) }).errors).toHaveLength(1)
  })
})

describe("warnings on the config file", () => {
  test.each([
    ["cmd", "command"],
    ["dir", "workdir"],
    ["port", "health-check-server-port"],
    ["env", "env-overrides"],
    ["env-override", "env-overrides"],
    ["allowedEnv", "allowed-env"],
    ["default_env", "default-env"],
  ])("the unknown key %s suggests %s", (key, meant) => {
    const { warnings } = configure({ entries: [entry({ [key]: "x" })] })
    expect(warnings).toEqual([`${CONFIG_PATH}, line 7: unknown key "${key}" is ignored. Did you mean "${meant}"?`])
  })

  test("an invented name for the list or for the type is explained beside its error", () => {
    expect(configure({ file: '{"runners": []}' })).toMatchObject({
      warnings: matching(/"task-runners"\?/),
      errors: matching(/missing/),
    })
    expect(configure({ entries: [{ type: "javascript" }] })).toMatchObject({
      warnings: matching(/"runner-type"\?/, /entry is ignored/),
      errors: matching(/no entry/),
    })
  })

  test("a value in allowed-env is pointed out but not repeated", () => {
    const { warnings } = configure({ entries: [entry({ "allowed-env": ["A", "KEY=hunter2"] })] })
    expect(warnings).toEqual(matching(/^(?!.*hunter2).*passes nothing at item 2/))
  })

  test("stop at a hundred", () => {
    const keys = Object.fromEntries(Array.from({ length: 5000 }, (_, index) => [`key${index}`, 1]))
    expect(configure({ entries: [entry(keys)] }).warnings.slice(100)).toEqual(["Further warnings are left out."])
  })
})

test("any damage to a file gives a runner or an error, never an exception", () => {
  const splice = fc.tuple(
    fc.nat(CLEAN.length),
    fc.nat(12),
    fc.oneof(fc.json(), fc.string(), fc.constantFrom(...'{}[],:"\\/')),
  )
  const damaged = splice.map(([at, length, text]) => CLEAN.slice(0, at) + text + CLEAN.slice(at + length))
  forAll(fc.oneof(damaged, fc.uint8Array(), fc.json()), (file) => {
    const { runners, errors } = configure({ file })
    expect(errors.length > 0 || runners[0].command !== "").toBe(true)
  })
})
