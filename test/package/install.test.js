import { cpSync, existsSync, readdirSync, readFileSync, statSync } from "node:fs"
import { dirname, join } from "node:path"
import { expect } from "vitest"
import { ROOT } from "../../scripts/lib/project.mjs"
import { run } from "../support/commands.js"
import { test } from "../support/rig.js"

/** A repository that holds the project's files as they are now, and nothing built or installed. */
async function freshClone(folder) {
  const files = (await run(ROOT, "git", "ls-files", "--cached", "--others", "--exclude-standard")).split("\n")
  for (const file of files) if (existsSync(join(ROOT, file))) cpSync(join(ROOT, file), join(folder, file))
  await run(folder, "git", "init")
  await run(folder, "git", "add", ".")
  await run(folder, "git", "-c", "user.name=test", "-c", "user.email=test@localhost", "commit", "--message=snapshot")
  return folder
}

const tarball = async (clone) => join(clone, (await run(clone, "npm", "pack", "--silent")).split("\n").at(-1))
const gitUrl = (clone) => `git+file://${clone}`

test.for([
  ["a packed tarball, globally", tarball, ["--global"], "bin", "lib/node_modules"],
  ["a git URL", gitUrl, [], "node_modules/.bin", "node_modules"],
  ["a git URL, globally", gitUrl, ["--global"], "bin", "lib/node_modules"],
])("installed from %s, it is small, whole, and serves a task", async ([, sourceOf, flags, bin, modules], { rig }) => {
  const prefix = dirname(rig.write("prefix/package.json", "{}"))
  const source = await sourceOf(await freshClone(join(rig.folder, "clone")))
  await run(prefix, "npm", "install", ...flags, "--prefix", prefix, source)

  const home = join(prefix, modules, "task-runner-launcher")
  const files = readdirSync(home, { recursive: true })
  expect(readdirSync(dirname(home)).filter((name) => !name.startsWith("."))).toEqual(["task-runner-launcher"])
  expect(files).toEqual(
    expect.arrayContaining(["LICENSE", "dist/config.schema.json", "dist/sentry.js", "dist/main.js.map"]),
  )
  expect(files.filter((name) => /node_modules|\.node$|\.gyp$/.test(name))).toEqual([])
  expect(files.reduce((sum, name) => sum + statSync(join(home, name)).size, 0)).toBeLessThan(10e6)
  const notices = readFileSync(join(home, "dist/THIRD-PARTY-NOTICES.txt"), "utf8")
  for (const name of ["effect", "@effect/cli", "@effect/schema", "@sentry/core", "jsonc-parser", "leven", "ws"]) {
    expect(notices).toMatch(new RegExp(`^${name} \\S+ \\(MIT\\)\n\n.*(MIT|Copyright)`, "m"))
  }

  const command = join(prefix, bin, "task-runner-launcher")
  expect(await run(prefix, command, "--help")).toContain("USAGE")
  await rig.launch({ command: [command] })
  expect((await rig.serve("javascript", { n: 21 })).doubled).toBe(42)
})
