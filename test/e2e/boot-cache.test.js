// --prepare and the boot cache, on the sample runner and a package that it loads as it boots.
import {
  copyFileSync,
  existsSync,
  readdirSync,
  readFileSync,
  rmSync,
  statSync,
  symlinkSync,
  utimesSync,
  writeFileSync,
} from "node:fs"
import { join } from "node:path"
import { describe, expect } from "vitest"
import { HAS_NAMESPACES } from "../support/machine.js"
import { expectNoTrouble } from "../support/remedies.js"
import { test } from "../support/rig.js"

const LONG_AGO = new Date("2020-01-01")
const PRELUDE = 'require("./app/user.js")'
/** It shows in the environment which version has run, and whether the preload has loaded it. */
const sourceOf = (version) =>
  `process.env.DEP = "${version}"; process.env.FROM_CACHE = /^.*\\n.*\\n.*preload/.test(new Error().stack)`

function writeOld(rig, name, content) {
  utimesSync(rig.write(name, content), LONG_AGO, LONG_AGO)
}

/** As pnpm lays packages out: a link to a folder for each version. */
function install(rig, version, link = "node_modules/dep") {
  writeOld(rig, `store/${version}/node_modules/dep/package.json`, '{ "main": "index.js" }')
  writeOld(rig, `store/${version}/node_modules/dep/index.js`, sourceOf(version))
  rig.write(join(link, "../.keep"), "")
  rmSync(join(rig.folder, link), { force: true })
  symlinkSync(join(rig.folder, `store/${version}/node_modules/dep`), join(rig.folder, link))
}

const cacheOf = (rig) => join(rig.folder, "launcher/javascript.boot-cache")

async function setUp(rig) {
  install(rig, "1.0")
  rig.write("app/user.js", 'require("dep")')
  const entry = await rig.preloadedEntry({ prelude: PRELUDE })
  const launch = (args, options) => rig.launch({ entries: [entry], command: rig.ownLauncher(), args, ...options })
  const report = async (args, options) => {
    await launch(args, options)
    return { exitCode: await rig.exit(), output: rig.output.all }
  }
  const coldTask = async (options) => {
    await launch(undefined, options)
    const { env } = await rig.serve()
    rig.launcher.kill("SIGINT")
    await rig.exit()
    return { version: env.DEP, isFromCache: env.FROM_CACHE === "true" }
  }
  return { entry, report, coldTask }
}

test("with no cache a runner boots as it is, with no warning", async ({ rig }) => {
  const { report, coldTask } = await setUp(rig)
  expect(await coldTask()).toEqual({ version: "1.0", isFromCache: false })
  expectNoTrouble(rig)
  expect((await report(["--check", "javascript"])).output).toMatch(/boot cache +absent/)
})

test("--prepare needs no token, writes one read-only file, and a runner boots from that", async ({ rig }) => {
  const { report, coldTask } = await setUp(rig)
  rig.ownLauncher()
  const before = readdirSync(join(rig.folder, "launcher"))
  expect(await report(["--prepare"], { env: { N8N_RUNNERS_AUTH_TOKEN: undefined } })).toEqual({
    exitCode: 0,
    output: expect.stringMatching(/wrote +\S+javascript.boot-cache: \d+ modules.*\n.*ms with it, and \d+ ms without/),
  })
  expect(rig.broker.received).toEqual([])
  expect(readdirSync(join(rig.folder, "launcher")).sort()).toEqual([...before, "javascript.boot-cache"].sort())
  expect(statSync(cacheOf(rig)).mode & 0o777).toBe(0o444)
  expect(await coldTask()).toEqual({ version: "1.0", isFromCache: true })
  expectNoTrouble(rig)
  for (const mode of ["--check", "--trial"])
    expect((await report([mode, "javascript"])).output).toMatch(/boot cache +used/)

  const env = { NODE_OPTIONS: "--max-old-space-size=256", N8N_RUNNERS_LAUNCHER_PASS_ENV: "NODE_OPTIONS" }
  const fitsAnyHeap = Number.parseInt(process.versions.node, 10) >= 24
  expect(await coldTask({ env })).toMatchObject({ isFromCache: fitsAnyHeap })
  const { output } = await report(["--check", "javascript"], { env })
  expect(output).toMatch(fitsAnyHeap ? /boot cache +used/ : /boot cache +not used.*flags/)
  expect(await coldTask({ env: { NODE_DISABLE_COMPILE_CACHE: "1" } })).toMatchObject({ isFromCache: false })
  const own = { NODE_COMPILE_CACHE: join(rig.folder, "own"), N8N_RUNNERS_LAUNCHER_PASS_ENV: "NODE_COMPILE_CACHE" }
  expect(await coldTask({ env: own })).toMatchObject({ isFromCache: false })
})

describe("a cache gives a plain boot of today's code and one line, which --prepare ends, if", () => {
  const rewrite = (rig, change) => {
    const bytes = readFileSync(cacheOf(rig))
    rmSync(cacheOf(rig))
    writeFileSync(cacheOf(rig), change(bytes))
  }
  const SOURCE = "store/1.0/node_modules/dep/index.js"

  test.for([
    ["it is empty", "1.0", (rig) => rewrite(rig, () => "")],
    ["it is cut short", "1.0", (rig) => rewrite(rig, (bytes) => bytes.subarray(0, -100))],
    ["a byte of its bytecode is damaged", "1.0", (rig) => rewrite(rig, (bytes) => bytes.with(-100, ~bytes.at(-100)))],
    ["a file has changed to one of the same length", "2.0", (rig) => rig.write(SOURCE, sourceOf("2.0"))],
    ["a file has changed, and has kept its length and time", "2.0", (rig) => writeOld(rig, SOURCE, sourceOf("2.0"))],
    ["a link leads to a new version, and the old one stays", "2.0", (rig) => install(rig, "2.0")],
    ["a nearer copy of a package has come", "2.0", (rig) => install(rig, "2.0", "app/node_modules/dep")],
    [
      "a package has another main file",
      "2.0",
      (rig) => {
        rig.write("store/1.0/node_modules/dep/other.js", sourceOf("2.0"))
        rig.write("store/1.0/node_modules/dep/package.json", '{ "main": "other.js" }')
      },
    ],
    ["the runner has other flags", "1.0", (_, entry) => entry.args.unshift("--disallow-code-generation-from-strings")],
    [
      "the runner is another",
      "1.0",
      async (rig, entry) => entry.args.splice(0, 1, (await rig.preloadedEntry({ version: "2.42.0" })).args[0]),
    ],
    [
      "Node is another",
      "1.0",
      (rig, entry) => {
        entry.command = join(rig.folder, "node")
        copyFileSync(rig.node, entry.command)
      },
    ],
  ])("%s", async ([, version, change], { rig }) => {
    const { entry, report, coldTask } = await setUp(rig)
    await report(["--prepare"])
    await change(rig, entry)
    expect(await coldTask()).toEqual({ version, isFromCache: false })
    expect(rig.output.all.match(/(WARN|ERROR).*/g)).toEqual([expect.stringMatching(/boot cache.*--prepare/)])
    expect(await report(["--prepare"])).toMatchObject({ exitCode: 0 })
    expect(await coldTask()).toEqual({ version, isFromCache: true })
    expectNoTrouble(rig)
  })
})

test("--check and --trial say that a cache is stale, and pass", async ({ rig }) => {
  const { report } = await setUp(rig)
  await report(["--prepare"])
  install(rig, "2.0")
  for (const mode of ["--check", "--trial"]) {
    const output = expect.stringMatching(/boot cache +not used.*a package changed.*--prepare/)
    expect(await report([mode, "javascript"])).toEqual({ exitCode: 0, output })
  }
})

test.for([
  ["stays with Node's loader if it calls import()", 'import("node:os").then(() => {})', false],
  ["stays with Node's loader if it evaluates import()", "eval('import(\"node:os\")').then(() => {})", false],
  ["comes from the cache if only a comment has import()", "/** @type {import('node:os')} é */", true],
])("a module %s", async ([, line, isFromCache], { rig }) => {
  const { report, coldTask } = await setUp(rig)
  rig.write("store/1.0/node_modules/dep/index.js", `${sourceOf("1.0")}\n${line}`)
  await report(["--prepare"])
  expect(await coldTask()).toEqual({ version: "1.0", isFromCache })
  expectNoTrouble(rig)
})

test("the loader's hooks are gone before the first task", async ({ rig }) => {
  const { entry, report } = await setUp(rig)
  await report(["--prepare"])
  await rig.launch({ entries: [entry], command: rig.ownLauncher() })
  const script =
    'const { _resolveFilename, _extensions } = require("module"); process.env.LOADER = `` + _resolveFilename + _extensions[".js"]'
  const { env } = await rig.serve("javascript", { script })
  const { _resolveFilename, _extensions } = process.getBuiltinModule("module")
  expect(env.LOADER).toBe(`${_resolveFilename}${_extensions[".js"]}`)
})

describe("--prepare", () => {
  test("skips a type that has no such runner, with a line", async ({ rig }) => {
    await rig.launch({
      entries: [await rig.entry({ type: "python" })],
      command: rig.ownLauncher(),
      args: ["--prepare"],
    })
    expect(await rig.exit()).toBe(0)
    expect(rig.output.all).toMatch(/skipped, since/)
  })

  test("names the cause if the runner can't start, and keeps the older file", async ({ rig }) => {
    const { report } = await setUp(rig)
    await report(["--prepare"])
    const older = readFileSync(cacheOf(rig))
    rig.write("app/user.js", 'throw new Error("a broken package")')
    expect(await report(["--prepare"])).toEqual({
      exitCode: 1,
      output: expect.stringMatching(/ERROR.*a broken package/),
    })
    expect(readFileSync(cacheOf(rig)).equals(older)).toBe(true)
    expect(readdirSync(join(rig.folder, "launcher")).filter((name) => name.includes("draft"))).toEqual([])
  })

  test.runIf(HAS_NAMESPACES).for([
    ["is read-only", 'mount --bind "$0" "$0" && mount -o remount,ro,bind "$0"', /Can't write to .*EROFS/],
    [
      "is full",
      'cp -R "$0" "$0.copy" && mount -t tmpfs -o size=20m none "$0" && cp "$0.copy"/* "$0" && ! cat /dev/zero 2>&- > "$0/filler"',
      /has room/,
    ],
  ])("names the cause if the launcher's folder %s", async ([, mount, cause], { rig }) => {
    const { report } = await setUp(rig)
    const command = [
      "unshare",
      "--mount",
      "sh",
      "-c",
      `${mount} && exec "$@"`,
      join(rig.folder, "launcher"),
      ...rig.ownLauncher(),
    ]
    expect(await report(["--prepare"], { command })).toEqual({ exitCode: 1, output: expect.stringMatching(cause) })
    expect(existsSync(cacheOf(rig))).toBe(false)
  })
})
