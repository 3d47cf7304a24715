// The compile cache's folder in every state, under a Node that uses it.
import {
  chmodSync,
  chownSync,
  existsSync,
  mkdirSync,
  readdirSync,
  rmSync,
  statSync,
  symlinkSync,
  writeFileSync,
} from "node:fs"
import { join } from "node:path"
import { describe, expect } from "vitest"
import { childrenOf, isAlive, until } from "../../scripts/lib/processes.mjs"
import { MAIN } from "../../scripts/lib/project.mjs"
import { nodeOf } from "../support/commands.js"
import { HAS_NAMESPACES } from "../support/machine.js"
import { expectNoTrouble } from "../support/remedies.js"
import { asStock, test } from "../support/rig.js"

const NOBODY = 65_534
const node = await nodeOf(24)
const folderOf = (rig) => join(rig.folder, "cache/task-runner-launcher")
const makeFolder = (rig) => mkdirSync(folderOf(rig), { recursive: true, mode: 0o700 })

const filesIn = (folder) =>
  readdirSync(folder, { recursive: true })
    .map((name) => join(folder, name))
    .filter((path) => statSync(path, { throwIfNoEntry: false })?.isFile())

async function launch(rig, { options, keys, ...settings } = {}) {
  await rig.launch({
    entries: [await asStock(rig, { idleMs: 300, ...options }, { command: node, ...keys })],
    ...settings,
  })
}

/** Serves a task from cold, waits for the runner's end, and gives the cache that it had. */
async function coldTask(rig) {
  const { doubled, env, pid } = await rig.serve("javascript", { n: 21 })
  expect(doubled).toBe(42)
  await rig.logged(new RegExp(`Runner ended with exit code 0 \\(pid ${pid}`))
  return env.NODE_COMPILE_CACHE
}

/** A command that starts the launcher with a file system of its own on the cache's folder. */
const onTmpfs = (rig, options) => {
  makeFolder(rig)
  const script = `mount -t tmpfs -o mode=700,${options} none "$0" && exec "$@"`
  return ["unshare", "--mount", "sh", "-c", script, folderOf(rig), rig.node, MAIN]
}

test("an absent cache folder is made private and filled, and made again after its removal", async ({ rig }) => {
  await launch(rig)
  for (let round = 0; round < 2; round++) {
    expect(await coldTask(rig)).toBe(folderOf(rig))
    expect(statSync(folderOf(rig)).mode & 0o777).toBe(0o700)
    expect(filesIn(folderOf(rig)).length).toBeGreaterThan(5)
    rmSync(join(rig.folder, "cache"), { recursive: true })
  }
  expectNoTrouble(rig)
})

test("a cache of damaged files fails no task, and is written anew", async ({ rig }) => {
  await launch(rig)
  await coldTask(rig)
  const files = filesIn(folderOf(rig))
  for (const [index, file] of files.entries()) writeFileSync(file, "x".repeat([0, 7, 70][index % 3]))
  expect(await coldTask(rig)).toBe(folderOf(rig))
  expect(files.filter((file) => statSync(file).size <= 70)).toEqual([])
  expectNoTrouble(rig)
})

const UNFIT = {
  "is a symbolic link": (rig) => {
    mkdirSync(join(rig.folder, "cache/elsewhere"), { recursive: true, mode: 0o700 })
    symlinkSync("elsewhere", folderOf(rig))
  },
  "is not a folder": (rig) => void rig.write("cache/task-runner-launcher", ""),
  "can be written by other users": (rig) => {
    makeFolder(rig)
    chmodSync(folderOf(rig), 0o777)
  },
  ...(HAS_NAMESPACES && {
    "belongs to another user": (rig) => {
      makeFolder(rig)
      chownSync(folderOf(rig), NOBODY, NOBODY)
    },
    "is in a folder of another user": (rig) => {
      makeFolder(rig)
      chownSync(join(rig.folder, "cache"), NOBODY, NOBODY)
    },
    "can't be written (EROFS)": (rig) => ({ command: onTmpfs(rig, "ro") }),
  }),
}

test.for(Object.keys(UNFIT))(
  "a folder that %s gives no cache and no warning, and --check says why",
  async (problem, { rig }) => {
    const settings = UNFIT[problem](rig)
    await launch(rig, { ...settings, args: ["--check", "javascript"] })
    expect(await rig.exit()).toBe(0)
    expect(rig.output.stdout).toContain(`none, since ${folderOf(rig)} ${problem}`)
    await launch(rig, settings)
    expect(await coldTask(rig)).toBeUndefined()
    expectNoTrouble(rig)
  },
)

test("a cache folder that can't be made, under /proc, gives no cache", async ({ rig }) => {
  await launch(rig, { env: { XDG_CACHE_HOME: "/proc/no/such/folder" } })
  expect(await coldTask(rig)).toBeUndefined()
  expectNoTrouble(rig)
})

test.runIf(HAS_NAMESPACES)("a cache on a full disk fails no task", async ({ rig }) => {
  await launch(rig, { command: onTmpfs(rig, "size=8k") })
  for (let round = 0; round < 2; round++) expect(await coldTask(rig)).toBe(folderOf(rig))
  expectNoTrouble(rig)
})

test.for(["--check", "--trial"])("%s leaves no cache behind", async (mode, { rig }) => {
  await launch(rig, { options: { idleMs: 15_000 }, args: [mode, "javascript"] })
  expect(await rig.exit()).toBe(0)
  expect(rig.output.stdout.includes(`NODE_COMPILE_CACHE=${folderOf(rig)}`)).toBe(mode === "--check")
  expect(existsSync(join(rig.folder, "cache"))).toBe(false)
})

describe("while a runner writes the cache", () => {
  /** A prelude that loads so many modules that the write takes a while. */
  function manyModules(rig) {
    const body = (n) => Array.from({ length: 50 }, (_, m) => `exports.f${m} = (x) => x * ${n} + ${m}`).join("\n")
    const paths = Array.from({ length: 1500 }, (_, n) => rig.write(`modules/${n}.cjs`, body(n)))
    return `for (const path of ${JSON.stringify(paths)}) require(path)`
  }

  const untilWriting = (rig) =>
    until("the first file", () => readdirSync(folderOf(rig), { recursive: true }).length > 1, 15_000, 1)

  test("a task that arrives is served by the next runner, with no alarm", async ({ rig }) => {
    await launch(rig, { options: { prelude: manyModules(rig), idleMs: 1500 } })
    const first = await rig.serve()
    await untilWriting(rig)
    expect(isAlive(first.pid)).toBe(true)
    await coldTask(rig)
    expect(rig.diary()).toHaveLength(2)
    expectNoTrouble(rig)
  })

  test("a kill leaves a cache that the next runners can use", async ({ rig }) => {
    await launch(rig, { options: { prelude: manyModules(rig), idleMs: 1500 } })
    const { pid } = await rig.serve()
    await untilWriting(rig)
    process.kill(pid, "SIGKILL")
    await rig.logged(/signal SIGKILL/)
    expect(filesIn(folderOf(rig)).length).toBeLessThan(1500)
    await coldTask(rig)
    expect(filesIn(folderOf(rig)).length).toBeGreaterThan(1500)
    await coldTask(rig)
  })

  test("a second runner that exits at the same time does it no harm", async ({ rig }) => {
    await launch(rig, { options: { prelude: manyModules(rig), slots: 1, idleMs: 1500 } })
    await rig.begin({ takesMs: 60_000 })
    await rig.begin({ takesMs: 60_000 })
    rig.broker.crash()
    await until("the end of both", () => childrenOf(rig.launcher.pid).length === 0)
    expect(filesIn(folderOf(rig)).length).toBeGreaterThan(1500)
    await rig.broker.listen()
    expect(await coldTask(rig)).toBe(folderOf(rig))
  })
})
