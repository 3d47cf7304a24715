// Advice on Python's allow-lists, under the sample runner's rules.
import { readdirSync } from "node:fs"
import { join } from "node:path"
import { describe, expect } from "vitest"
import { ROOT } from "../../scripts/lib/project.mjs"
import { NEEDS } from "../../src/config/runners/pythonModules.js"
import { run } from "../support/commands.js"
import { canRun } from "../support/machine.js"
import { test } from "../support/rig.js"

const [PYTHON, STDLIB, EXTERNAL] = ["/usr/bin/python3", "N8N_RUNNERS_STDLIB_ALLOW", "N8N_RUNNERS_EXTERNAL_ALLOW"]

const EVERYDAY_CALLS = {
  datetime: [
    "datetime.date.today()",
    "datetime.datetime.now().strftime('%Y')",
    "datetime.datetime.strptime('2026', '%Y')",
  ],
  time: ["time.strftime('%Y')", "time.strptime('2026', '%Y')"],
  zoneinfo: ["zoneinfo.available_timezones()"],
  base64: ["base64.b64decode(base64.b64encode(b'a')).decode('latin-1')"],
  collections: ["collections.Counter('aab').most_common(1)", "collections.namedtuple('P', 'x')(1)"],
  csv: ["list(csv.DictReader(['a,b', '1,2']))"],
  decimal: ["f'{decimal.Decimal(1) / 3:.2f}'"],
  hashlib: ["hashlib.sha256(b'a').hexdigest()"],
  json: ["json.loads(json.dumps({'a': 1}, indent=2))"],
  math: ["math.floor(math.sqrt(2))"],
  random: ["random.sample(range(9), 2)"],
  re: ["re.sub('(a)', r'\\1b', 'aa')"],
  urllib: ["import urllib.parse; urllib.parse.urlencode({'a': 1})"],
  uuid: ["uuid.uuid4()"],
}

describe.runIf(canRun(PYTHON, "--version"))("with Python", () => {
  test.for(Object.entries(NEEDS[STDLIB]))(
    "the calls of %s are refused over just what is recorded",
    async ([module, needs]) => {
      const refusals = async (allowed) => {
        const lists = [STDLIB, EXTERNAL].map((list) => `${list}=${[module, ...allowed.map(({ name }) => name)]}`)
        const task = (call) =>
          run(ROOT, "env", ...lists, PYTHON, "-B", "scripts/stand-ins/run-task.py", `import ${module}\n${call}`)
        const errors = (await Promise.all(EVERYDAY_CALLS[module].map(task))).flatMap(
          (answer) => JSON.parse(answer).error ?? [],
        )
        return [...new Set(errors.map(({ message, description }) => /'(\w+)/.exec(description)?.[1] ?? message))]
      }
      expect([await refusals([]), await refusals(needs)]).toEqual([needs.map(({ name }) => name), []])
    },
  )

  /** A runner whose command is Python, with `frames` and its metadata installed. Gives the exit code and the report. */
  async function trial(rig, variables, options) {
    const metadata =
      'Name: Frames\nRequires-Dist: needed\nRequires-Dist: Fast_Zip>=1; extra == "zip"\nRequires-Dist: opencv_python; extra == "y"\n'
    const files = {
      "frames.py": "",
      "frames-1.0.dist-info/METADATA": metadata,
      "frames-1.0.dist-info/top_level.txt": "frames\n",
      "pandas.py": "",
      "eager.py": 'import importlib\nimportlib.import_module("frames")',
    }
    for (const [name, content] of Object.entries(files)) rig.write(`site/${name}`, content)
    const { command, args } = await rig.entry({ type: "python", ...options })
    const script = rig.write("runner.py", "import os, sys\nos.execv(sys.argv[1], sys.argv[1:])\n")
    const env = { ...variables, PYTHONPATH: join(rig.folder, "site"), TMPDIR: join(rig.write("tmp/kept", ""), "..") }
    const keys = { command: PYTHON, args: [script, command, ...args], "env-overrides": env }
    await rig.launch({ entries: [await rig.entry({ type: "python", idleMs: 15_000 }, keys)], args: ["--trial"] })
    return [await rig.exit(30_000), rig.output.stdout]
  }

  test.for([
    ["frames", 0, /not tried +calls into a package, which may need more.*TRANSITIVE_IMPORTS=true.* 0 warnings/s],
    ["frames,fast_zip,cv2", 0, /optional +fast_zip \(not installed\), cv2 \(not.* 0 warnings/s],
    ["frames,needed", 1, /"needed" is not installed/],
    ["eager,fast_zip", 1, /"fast_zip" is not installed/],
    ["pandas", 0, /WARN .*read_csv.*use N8N_RUNNERS_EXTERNAL_ALLOW=pandas,zstandard,xlsxwriter$/m],
    ["pandas,zstandard,xlsxwriter", 0, / 0 warnings/],
    ["*", 0, /WARN .*none was tried\. Installed where the runner looks: (?!.*\bjson\b).*\beager\b.*\bframes\b/],
  ])("a trial of %s exits %i, and leaves nothing", async ([list, code, pattern], { rig }) => {
    expect(await trial(rig, { [EXTERNAL]: list })).toEqual([code, expect.stringMatching(pattern)])
    expect(readdirSync(join(rig.folder, "tmp"))).toEqual(["kept"])
  })

  test("a runner that ignores the variable for transitive imports is not advised to get it", async ({ rig }) => {
    const variables = { [EXTERNAL]: "eager", N8N_RUNNERS_ALLOW_TRANSITIVE_IMPORTS: "true" }
    expect(await trial(rig, variables, { checksAllImports: true })).toEqual([
      1,
      expect.stringMatching(/Add frames to .*\. This runner ignores N8N_RUNNERS_ALLOW_TRANSITIVE_IMPORTS, which/),
    ])
  })
})
