import { cpSync, mkdtempSync, readdirSync, readFileSync, rmSync, symlinkSync, writeFileSync } from "node:fs"
import { tmpdir } from "node:os"
import { join } from "node:path"
import { afterAll, expect, test } from "vitest"
import { ROOT } from "../../scripts/lib/project.mjs"
import { outcomeOf } from "../support/commands.js"

/** A copy of the project, which the tests may write into. */
const copy = mkdtempSync(join(tmpdir(), "task-runner-launcher-copy-"))
for (const name of ["src", "test/support", "biome.json", "package.json", "tsconfig.json", ".gitignore"]) {
  cpSync(join(ROOT, name), join(copy, name), { recursive: true })
}
symlinkSync(join(ROOT, "node_modules"), join(copy, "node_modules"))
afterAll(() => rmSync(copy, { recursive: true }))

function planted(name, content) {
  writeFileSync(join(copy, name), content)
  return join(copy, name)
}

test("the lines in docs/design.md run the program on fakes", async () => {
  const [, lines] = /```js\n(.*?)```/s.exec(readFileSync(join(ROOT, "docs/design.md"), "utf8"))
  const { broker, processes, exitCode } = await import(
    planted("test/example.js", `${lines}export { broker, processes, exitCode }`)
  )
  expect(exitCode).toBe(0)
  expect(processes.all).toHaveLength(1)
  expect(broker.connections.size).toBe(0)
})

test.for([
  ["src/lib", "../domain/Events.js", "noRestrictedImports"],
  ["src/domain", "../broker/messages.js", "noRestrictedImports"],
  ["src/domain", "../runner/child.js", "noRestrictedImports"],
  ["src/config", "../cycle/program.js", "noRestrictedImports"],
  ["src/runner", "../broker/messages.js", "noRestrictedImports"],
  ["src/observe", "../launcher.js", "noRestrictedImports"],
  ["src/cycle", "../diagnose/check.js", "noRestrictedImports"],
  // The core imports neither several brokers nor the advice, and nor does anything that it imports.
  ...["domain", "cycle", "broker", "runner", "config", "log", "outside", "preload"].flatMap((folder) =>
    ["../fleet/names.js", "../advice/advice.js"].map((target) => [`src/${folder}`, target, "noRestrictedImports"]),
  ),
  ["src/preload/inside", "effect/Effect", "noRestrictedImports"],
  ["src/preload/inside", "../../lib/escape.js", "noRestrictedImports"],
  ["src/cycle", "node:fs", "noRestrictedImports"],
  ["src/cycle", "./planted-too.js", "noImportCycles"],
])("the linter keeps %s from importing %s", async ([folder, target, rule]) => {
  planted(`${folder}/planted-too.ts`, 'import * as other from "./planted.js"\n\nexport const back = other\n')
  const file = planted(`${folder}/planted.ts`, `import * as other from "${target}"\n\nexport const used = other\n`)
  expect(await outcomeOf([join(ROOT, "node_modules/.bin/biome"), "lint", file], { cwd: copy })).toEqual({
    status: 1,
    output: expect.stringContaining(rule),
  })
})

test("every source file that docs/design.md names is there", () => {
  const files = readdirSync(join(ROOT, "src"), { recursive: true }).map((path) => `/src/${path}`)
  const named = readFileSync(join(ROOT, "docs/design.md"), "utf8").match(/[\w/]+\.ts\b/g)
  expect(named.length).toBeGreaterThan(20)
  expect(named.filter((name) => !files.some((path) => path.endsWith(`/${name}`)))).toEqual([])
})
