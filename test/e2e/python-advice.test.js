// Advice on Python's allow-lists, under the sample runner's rules.
import { readdirSync } from "node:fs"
import { join } from "node:path"
import { describe, expect } from "vitest"
import { ROOT } from "../../scripts/lib/project.mjs"
import { completed } from "../../src/advice/pythonModules.js"
import { SAMPLES } from "../../src/diagnose/modules/samples.js"
import { run } from "../support/commands.js"
import { canRun } from "../support/machine.js"
import { test } from "../support/rig.js"

const PYTHON = "/usr/bin/python3"
const STDLIB = "N8N_RUNNERS_STDLIB_ALLOW"
const EXTERNAL = "N8N_RUNNERS_EXTERNAL_ALLOW"

const STANDARD = [...SAMPLES.keys()].filter((name) => !["bs4", "numpy", "pandas", "requests"].includes(name))

describe.runIf(canRun(PYTHON, "--version"))("with Python", () => {
  test.for(STANDARD)("the sample of %s runs under the advised lists, and leaves no file", async (module, { rig }) => {
    const lists = Object.entries(completed({ [STDLIB]: [module], [EXTERNAL]: [] }, false))
    const variables = lists.map(([list, names]) => `${list}=${names}`)
    const task = [join(ROOT, "scripts/stand-ins/run-task.py"), `import ${module}${SAMPLES.get(module)}\nreturn 1`]
    const folder = join(rig.write("empty/kept", ""), "..")
    expect(JSON.parse(await run(folder, "env", ...variables, PYTHON, "-B", ...task))).toEqual({ data: { result: 1 } })
    expect(readdirSync(folder)).toEqual(["kept"])
  })

  /** A runner whose command is Python, with `frames` and its metadata installed. Gives the exit code and the report. */
  async function trial(rig, variables, options) {
    const metadata =
      'Name: Frames\nRequires-Dist: needed\nRequires-Dist: Fast_Zip>=1; extra == "zip"\nRequires-Dist: opencv_python; extra == "y"\n'
    const files = {
      "frames.py": "",
      "frames-1.0.dist-info/METADATA": metadata,
      "frames-1.0.dist-info/top_level.txt": "frames\n",
      "pandas.py": "",
      // Its calls crash unless _codecs_jp is allowed, as datetime's do on the real runner without _datetime.
      "bs4.py": [
        "import importlib, os",
        "from unittest.mock import Mock",
        "def BeautifulSoup(*args):",
        " try: importlib.import_module('_codecs_jp')",
        " except Exception: os.abort()",
        " importlib.import_module('frames')",
        " return Mock()",
      ].join("\n"),
      "relative.py": 'import importlib\nimportlib.import_module(".part", "relative")',
      "late_relative.py": 'import importlib\nimportlib.import_module("relative")',
      "eager.py": 'import importlib\nimportlib.import_module("frames")',
    }
    for (const [name, content] of Object.entries(files)) rig.write(`site/${name}`, content)
    const { command, args } = await rig.entry({ type: "python", ...options })
    const script = rig.write("runner.py", "import os, sys\nos.execv(sys.argv[1], sys.argv[1:])\n")
    const env = { ...variables, PYTHONPATH: join(rig.folder, "site"), TMPDIR: join(rig.write("tmp/kept", ""), "..") }
    const keys = { command: PYTHON, args: [script, command, ...args], "env-overrides": env }
    await rig.launch({ entries: [await rig.entry({ type: "python", idleMs: 15_000 }, keys)], args: ["--trial"] })
    return { exitCode: await rig.exit(30_000), report: rig.output.stdout }
  }

  test.for([
    ["frames", 0, /not tried +other calls into a package.*need more.*TRANSITIVE_IMPORTS=true.* 0 warnings/s],
    ["frames,fast_zip,cv2", 0, /optional +fast_zip \(not installed\), cv2 \(not.* 0 warnings/s],
    ["frames,needed", 1, /"needed" is not installed/],
    ["eager,fast_zip", 1, /"fast_zip" is not installed/],
    ["pandas,zstandard,xlsxwriter", 0, /optional +zstandard.*WARN +Everyday calls of "pandas" fail on this runner/s],
    ["relative", 1, /"relative" is refused, because this runner refuses the package's imports of its own parts/],
    ["late_relative", 1, /Even with wider lists, "late_relative" fails, because .* own parts.* Upgrade the runner/],
    ["*", 0, /WARN .*none was tried\. Installed where the runner looks: (?!.*\bjson\b).*\beager\b.*\bframes\b/],
  ])("a trial of %s exits %i, and leaves nothing", async ([list, code, pattern], { rig }) => {
    expect(await trial(rig, { [EXTERNAL]: list })).toEqual({ exitCode: code, report: expect.stringMatching(pattern) })
    expect(readdirSync(join(rig.folder, "tmp"))).toEqual(["kept"])
  })

  test.for([
    [{ [STDLIB]: "json,datetime" }, 0, /calls work +json$.*calls of "datetime" fail.*'time' is disallowed/ms],
    [{ [EXTERNAL]: "bs4" }, 0, /calls of "bs4" fail on this runner: Task subprocess exited/],
    [{ [STDLIB]: "zoneinfo,time", [EXTERNAL]: "eager,bs4" }, 1, /"eager" is refused over "frames"/],
  ])(
    "a trial of %j exits %i with one pair of lists, which needs no second round",
    async ([own, code, pattern], { rig }) => {
      const { exitCode, report } = await trial(rig, own)
      expect(exitCode).toBe(code)
      expect(report).toMatch(pattern)
      const advised = [
        ...report
          .split("WARN")
          .slice(1)
          .join()
          .matchAll(/(N8N_RUNNERS_\w+_ALLOW)=(\S+)/g),
      ]
      expect(new Set(advised.map(([, list]) => list)).size).toBe(advised.length)
      const followed = { ...own, ...Object.fromEntries(advised.map(([, list, names]) => [list, names])) }
      expect(await trial(rig, followed)).toEqual({
        exitCode: 0,
        report: expect.stringMatching(/OK: 0 errors, 0 warnings/),
      })
    },
  )

  test("a runner that takes the empty task and fails it fails the trial", async ({ rig }) => {
    expect(await trial(rig, {}, { interpreter: "/bin/false" })).toEqual({
      exitCode: 1,
      report: expect.stringMatching(/ERROR +The runner took an empty task and failed it, with: Task subprocess exited/),
    })
  })

  test("a runner that ignores the variable for transitive imports is not advised to get it", async ({ rig }) => {
    const variables = { [EXTERNAL]: "eager", N8N_RUNNERS_ALLOW_TRANSITIVE_IMPORTS: "true" }
    expect(await trial(rig, variables, { checksAllImports: true })).toEqual({
      exitCode: 1,
      report: expect.stringMatching(
        /over "frames".*\. This runner ignores N8N_RUNNERS_ALLOW_TRANSITIVE_IMPORTS, which/,
      ),
    })
  })
})
