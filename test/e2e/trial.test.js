import { rmSync } from "node:fs"
import { join } from "node:path"
import { describe, expect } from "vitest"
import { until } from "../../scripts/lib/processes.mjs"
import { run } from "../support/commands.js"
import { canRun } from "../support/machine.js"
import { behindScript, test } from "../support/rig.js"

/** As in an image build: no n8n, and no token. Gives the exit code and the report. */
async function trial(rig, entries, env) {
  rig.broker.crash()
  await rig.launch({ entries, args: ["--trial"], env: { N8N_RUNNERS_AUTH_TOKEN: undefined, ...env } })
  return { exitCode: await rig.exit(30_000), report: rig.output.stdout }
}
const overrides = (variables) => ({ "env-overrides": variables })
const failing = (pattern) => ({ exitCode: 1, report: expect.stringMatching(pattern) })

test("--trial starts each runner, on a port that is free, reports on it, and leaves nothing behind", async ({
  rig,
}) => {
  const taken = { "health-check-server-port": await rig.holdPort() }
  const entries = [await rig.entry({ forks: true }, taken), await rig.entry({ type: "python" })]
  const report =
    /"javascript".*version +task-runner-launcher [\d.]+, on Node.*boot time +[\d.]+ s.*memory +\d+ MiB.*"python".*OK: 0 errors, 0 warnings\n$/s
  expect(await trial(rig, entries, { N8N_RUNNERS_AUTH_TOKEN_FILE: "/not/mounted/yet" })).toEqual({
    exitCode: 0,
    report: expect.stringMatching(report),
  })
  expect(rig.diary()).toHaveLength(2)
  await until("the end of every process", () => rig.survivors().length === 0)
})

test("a runner that crashes on contact passes --trial, with its warning", async ({ rig }) => {
  expect(await trial(rig, [await rig.entry({ crashesOnProbe: true })])).toEqual({
    exitCode: 0,
    report: expect.stringMatching(/WARN .*Upgrade n8n/),
  })
})

test.for([
  [
    "a bad setting",
    { type: "python" },
    overrides({ N8N_RUNNERS_STDLIB_ALLOW: "*,json" }),
    /exit code 1 before it made an offer.*stdout lines: Invalid/,
  ],
  ["a known cause", { prelude: "require('libfoo')" }, {}, /WARN .*can't find a module.*ERROR .*libfoo/s],
  ["an offer of another type", {}, { "runner-type": "js" }, /offers to run "javascript" tasks, not "js"/],
  ["a bad health check", { healthStatus: 500 }, {}, /health check failed.*HTTP 500/],
  ["a missing script", {}, { args: ["/opt/moved/start.js"] }, /script \/opt\/moved\/start\.js does not exist/],
  ["a bad file", {}, { args: 7 }, /ERROR .*"args"/],
  [
    "a package in the wrong list",
    {},
    overrides({ NODE_FUNCTION_ALLOW_BUILTIN: "crypto,ws" }),
    /"ws".*move it to NODE_FUNCTION_ALLOW_EXTERNAL/,
  ],
  [
    "a built-in in the wrong list",
    {},
    overrides({ NODE_FUNCTION_ALLOW_EXTERNAL: "ws,path" }),
    /"path".*Move it to NODE_FUNCTION_ALLOW_BUILTIN/,
  ],
  ["a star among names", {}, overrides({ NODE_FUNCTION_ALLOW_EXTERNAL: "*,ws" }), /"\*" has to stand alone/],
])("%s fails --trial", async ([, options, keys, pattern], { rig }) => {
  expect(await trial(rig, [await rig.entry(options, keys)])).toEqual(failing(pattern))
})

test("a module fails --trial, with where it was looked for, until it is installed there and loads", async ({ rig }) => {
  const NODE_PATH = join(rig.folder, "extra")
  const entries = [await rig.entry({}, overrides({ NODE_FUNCTION_ALLOW_EXTERNAL: "ws, planted", NODE_PATH }))]
  expect(await trial(rig, entries)).toEqual(
    failing(new RegExp(`"planted" is not installed.*stand-ins/node_modules, .*${NODE_PATH}`)),
  )
  rig.write("extra/planted/index.js", "throw new Error('half built')")
  expect(await trial(rig, entries)).toEqual(failing(/"planted" fails to load: half built/))
  rig.write("extra/planted/index.js", "setInterval(() => console.log('noise'), 5)")
  expect(await trial(rig, entries)).toEqual({ exitCode: 0, report: expect.stringMatching(/loads +ws, planted$/m) })
})

test("behind a wrapper script, the runner's own answer is the verdict", async ({ rig }) => {
  const entries = [await behindScript(rig, 'exec "$@"')]
  const allowing = (name) =>
    trial(rig, entries, {
      NODE_FUNCTION_ALLOW_BUILTIN: name,
      N8N_RUNNERS_LAUNCHER_PASS_ENV: "NODE_FUNCTION_ALLOW_BUILTIN",
    })
  expect(await allowing("path")).toEqual({
    exitCode: 0,
    report: expect.stringMatching(/task +ran.*loads +path$.* 0 warnings/ms),
  })
  expect(await allowing("sqlite")).toEqual(failing(/Write node:sqlite/))
})

test.for([
  ["loads", "", 0, /loads +planted$/m],
  [
    "crashes",
    'process.kill(process.pid, "SIGSEGV")',
    1,
    /"planted" fails to load: the interpreter ended with signal SIGSEGV/,
  ],
  ["hangs", "for (;;);", 1, /"planted" fails to load: the interpreter was still loading it after 2 s/],
])(
  "with a runner that runs no task of ours, the interpreter judges a module that %s",
  async ([, source, code, pattern], { rig }) => {
    rig.write("extra/planted/index.js", source)
    const variables = {
      NODE_FUNCTION_ALLOW_EXTERNAL: "planted",
      NODE_PATH: join(rig.folder, "extra"),
      N8N_RUNNERS_TASK_TIMEOUT: "2",
    }
    const { exitCode: exit, report } = await trial(rig, [await rig.entry({ ignoresCode: true }, overrides(variables))])
    expect(exit).toEqual(code)
    expect(report).toMatch(pattern)
    expect(report).toMatch(/WARN .*not run even an empty task.*bare interpreter/)
  },
)

test("a runner that our empty task crashes passes --trial, with a warning", async ({ rig }) => {
  const prelude = 'require("node:vm").runInNewContext = () => process.exit(3)'
  expect(await trial(rig, [await rig.entry({ prelude })])).toEqual({
    exitCode: 0,
    report: expect.stringMatching(/WARN .*empty task.*exit code 3/),
  })
})

describe.runIf(canRun("/usr/bin/python3", "--version"))("under the Python runner's rules", () => {
  const STDLIB = "N8N_RUNNERS_STDLIB_ALLOW"
  const EXTERNAL = "N8N_RUNNERS_EXTERNAL_ALLOW"
  const MODULES = {
    soup: "import html",
    yaml: "",
    // As requests does.
    fetcher:
      'import importlib\ntry:\n importlib.import_module("guesser")\nexcept ImportError:\n importlib.import_module("soup")',
    crasher: "import os\nos.abort()",
    sleeper: "import time\ntime.sleep(60)",
  }

  test.for([
    [
      { [EXTERNAL]: "fetcher" },
      1,
      /EXTERNAL_ALLOW=fetcher,guesser,soup$.*"fetcher" is refused over "guesser".*TRANSITIVE_IMPORTS=true/ms,
    ],
    [{ [EXTERNAL]: "fetcher,guesser" }, 1, /EXTERNAL_ALLOW=fetcher,guesser,soup$.*over "soup".*FAILED: 1 error/ms],
    [{ [EXTERNAL]: "fetcher,guesser,soup" }, 0, /loads +fetcher, soup$.* 0 warnings/ms],
    [{ [EXTERNAL]: "fetcher", N8N_RUNNERS_ALLOW_TRANSITIVE_IMPORTS: "true" }, 0, / 0 warnings/],
    [{ [EXTERNAL]: "soup,guesser" }, 1, /"guesser" is not installed/],
    [{ [STDLIB]: "soup" }, 1, /"soup" is refused.*Move it to N8N_RUNNERS_EXTERNAL_ALLOW/],
    [{ [EXTERNAL]: "json" }, 1, /"json" is refused.*Move it to N8N_RUNNERS_STDLIB_ALLOW/],
    [{ [STDLIB]: "urllib.parse" }, 1, /Allow urllib in N8N_RUNNERS_STDLIB_ALLOW/],
    [{ [STDLIB]: "urllib,urllib.parse" }, 0, / 0 warnings/],
    [{ [EXTERNAL]: "pyyaml,yaml" }, 0, /WARN .*"pyyaml" is the name of a distribution/],
    [{ [STDLIB]: "*," }, 0, / 0 warnings/],
    [{ [EXTERNAL]: "crasher,soup" }, 1, /loads +soup$.*"crasher" fails to load: Task subprocess exited/ms],
    [
      { [EXTERNAL]: "sleeper", N8N_RUNNERS_TASK_TIMEOUT: "2" },
      1,
      /"sleeper" fails to load: the runner gave no answer in 2 s/,
    ],
  ])("--trial with %j exits %i", async ([variables, code, pattern], { rig }) => {
    for (const [name, source] of Object.entries(MODULES)) rig.write(`site/${name}.py`, source)
    const keys = overrides({ ...variables, PYTHONPATH: join(rig.folder, "site") })
    expect(await trial(rig, [await rig.entry({ type: "python", idleMs: 15_000 }, keys)])).toEqual({
      exitCode: code,
      report: expect.stringMatching(pattern),
    })
  })
})

test("a signal ends --trial, and its runner", async ({ rig }) => {
  await rig.launch({ entries: [await rig.entry({ bootMs: 60_000 })], args: ["--trial"] })
  await until("the runner", () => rig.diary()[0])
  rig.launcher.kill("SIGINT")
  expect(await rig.exit()).toBe(1)
  expect(rig.survivors()).toEqual([])
})

describe.runIf(canRun("/usr/bin/python3", "-c", "import ensurepip"))("in a real virtual environment", () => {
  test("a distribution's name gets its import name, and a missing module its search path", async ({ rig }) => {
    const info = "soup_kit-1.0.dist-info"
    const files = {
      "sk4/__init__.py": "",
      [`${info}/METADATA`]: "Metadata-Version: 2.1\nName: soup-kit\nVersion: 1.0\n",
      [`${info}/WHEEL`]: "Wheel-Version: 1.0\nRoot-Is-Purelib: true\nTag: py3-none-any\n",
      [`${info}/RECORD`]: "",
    }
    for (const [name, content] of Object.entries(files)) rig.write(name, content)
    const python = join(rig.folder, ".venv/bin/python")
    const wheel = "soup_kit-1.0-py3-none-any.whl"
    await run(rig.folder, "/usr/bin/python3", "-m", "venv", ".venv")
    await run(rig.folder, python, "-m", "zipfile", "-c", wheel, "sk4", info)
    await run(
      rig.folder,
      python,
      "-m",
      "pip",
      "install",
      "--isolated",
      "--no-index",
      "--disable-pip-version-check",
      wheel,
    )
    for (const folder of ["sk4", info]) rmSync(join(rig.folder, folder), { recursive: true })

    const { command, args } = await rig.entry({ type: "python", interpreter: python })
    const script = rig.write("runner.py", "import os, sys\nos.execv(sys.argv[1], sys.argv[1:])\n")
    const allowing = async (N8N_RUNNERS_EXTERNAL_ALLOW) => {
      const variables = overrides({ N8N_RUNNERS_STDLIB_ALLOW: "json", N8N_RUNNERS_EXTERNAL_ALLOW })
      const keys = { command: python, args: ["-I", "-X", "utf8", script, command, ...args], ...variables }
      return trial(rig, [await rig.entry({ type: "python" }, keys)])
    }
    expect(await allowing("Soup-Kit")).toEqual(failing(/"Soup-Kit" is the name of a distribution.*: sk4$/m))
    expect(await allowing("absent")).toEqual(
      failing(/"absent" is not installed.*\.venv\/lib\/python[\d.]+\/site-packages/),
    )
    expect(await allowing("sk4")).toEqual({
      exitCode: 0,
      report: expect.stringMatching(/Python 3.*loads +json, sk4$/ms),
    })
  })
})
