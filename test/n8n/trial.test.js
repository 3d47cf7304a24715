import { mkdirSync, mkdtempSync, rmSync, writeFileSync } from "node:fs"
import { tmpdir } from "node:os"
import { join } from "node:path"
import { describe, expect, onTestFinished, test } from "vitest"
import { installedN8n, N8N_VERSIONS } from "../../scripts/lib/cache.mjs"
import { MAIN, readJson } from "../../scripts/lib/project.mjs"
import { outcomeOf } from "../support/commands.js"

describe.each(N8N_VERSIONS)("--trial with the runner of n8n %s", (version) => {
  const { home, node } = installedN8n(version)
  const trial = (env) => outcomeOf([node, MAIN, "--trial", "javascript"], { cwd: home, env })

  test("passes, with the runner's version, boot time and memory", async () => {
    const { version: own } = readJson(home, "node_modules/@n8n/task-runner/package.json")
    const { status, output } = await trial({ NODE_FUNCTION_ALLOW_EXTERNAL: "moment,lodash" })
    expect(status).toBe(0)
    expect(output).toEqual(
      expect.stringMatching(`@n8n/task-runner ${own}[^]*boot time[^]*\\d{2,} MiB[^]*moment, lodash`),
    )
    expect(output).not.toContain("WARN")
  })

  test("with no preload, warns of a runner that crashes on its health check", async () => {
    const { status, output } = await trial({ N8N_RUNNERS_LAUNCHER_PRELOAD: "false" })
    expect(status).toBe(0)
    expect(output.includes("Upgrade n8n")).toBe(version.startsWith("1."))
  })

  /** The variables that allow a package with that source. */
  function planted(source) {
    const NODE_PATH = mkdtempSync(join(tmpdir(), "task-runner-launcher-modules-"))
    onTestFinished(() => rmSync(NODE_PATH, { recursive: true }))
    if (source !== undefined) writeFileSync(join(NODE_PATH, "planted.js"), source)
    return { NODE_FUNCTION_ALLOW_EXTERNAL: "planted", NODE_PATH }
  }

  test.for([
    [
      "a package that needs reflect-metadata",
      () => planted("Reflect.getMetadata.length"),
      0,
      /task +ran.*loads +crypto, planted$/ms,
    ],
    [
      "a package that crashes",
      () => planted('process.kill(process.pid, "SIGSEGV")'),
      1,
      /"planted" fails to load.*SIGSEGV/,
    ],
    [
      "sqlite",
      () => ({ NODE_FUNCTION_ALLOW_BUILTIN: "sqlite" }),
      1,
      /Write node:sqlite in NODE_FUNCTION_ALLOW_BUILTIN/,
    ],
    ["node:sqlite", () => ({ NODE_FUNCTION_ALLOW_BUILTIN: "node:sqlite" }), 0, /loads +node:sqlite/],
    [
      "a package among the built-ins",
      () => ({ NODE_FUNCTION_ALLOW_BUILTIN: "lodash" }),
      1,
      /move it to NODE_FUNCTION_ALLOW_EXTERNAL/,
    ],
    ["a star", () => ({ NODE_FUNCTION_ALLOW_EXTERNAL: "*" }), 0, /WARN .*read only property.*Name the packages/],
    ["TZ alone", () => ({ TZ: "Asia/Tokyo" }), 0, /WARN .*GENERIC_TIMEZONE=Asia\/Tokyo/],
  ])("gives a task's verdict on %s", async ([, envOf, status, pattern]) => {
    expect(await trial(envOf())).toEqual({ status, output: expect.stringMatching(pattern) })
  })

  test("fails for a module that is not installed, and passes once it is in a place that the report names", async () => {
    const env = planted()
    const { NODE_PATH } = env
    expect(await trial(env)).toEqual({
      status: 1,
      output: expect.stringMatching(`"planted" is not installed.*${home}/node_modules.*${NODE_PATH}`),
    })
    mkdirSync(join(NODE_PATH, "planted"))
    writeFileSync(join(NODE_PATH, "planted/index.js"), "")
    expect(await trial(env)).toMatchObject({ status: 0 })
  })

  test("fails with the runner's own words and the remedy when its heap is too small, and passes with more", async () => {
    expect(await trial({ NODE_OPTIONS: "--max-old-space-size=24" })).toEqual({
      status: 1,
      output: expect.stringMatching(/Raise --max-old-space-size.*before it made an offer.*heap out of memory/s),
    })
    expect(await trial({ NODE_OPTIONS: "--max-old-space-size=512" })).toMatchObject({ status: 0 })
  })
})
