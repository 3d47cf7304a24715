import { readFileSync, rmSync, writeFileSync } from "node:fs"
import { join } from "node:path"
import { expect, onTestFinished, test } from "vitest"
import { ROOT } from "../../scripts/lib/project.mjs"
import { outcomeOf } from "../support/commands.js"

/** Writes a file into the project for the length of a test. */
function planted(name, content) {
  writeFileSync(join(ROOT, name), content)
  onTestFinished(() => rmSync(join(ROOT, name)))
  return join(ROOT, name)
}

test("the lines in docs/design.md run the program on fakes", async () => {
  const [, lines] = /```js\n(.*?)```/s.exec(readFileSync(join(ROOT, "docs/design.md"), "utf8"))
  const { broker, processes, exitCode } = await import(
    planted("test/example.js", `${lines}export { broker, processes, exitCode }`)
  )
  expect([exitCode, processes.all.length, broker.connections.size]).toEqual([0, 1, 0])
})

test.for([
  ["src/lib", "../domain/run.js", "noRestrictedImports"],
  ["src/config/file", "../../cycle/state.js", "noRestrictedImports"],
  ["src/runner", "../broker/messages.js", "noRestrictedImports"],
  ["src/observe", "../launcher.js", "noRestrictedImports"],
  ["src/cycle", "node:fs", "noRestrictedImports"],
  ["src/cycle", "./planted-too.js", "noImportCycles"],
])("the linter keeps %s from importing %s", async ([folder, target, rule]) => {
  planted(`${folder}/planted-too.ts`, 'import * as other from "./planted.js"\n\nexport const back = other\n')
  const file = planted(`${folder}/planted.ts`, `import * as other from "${target}"\n\nexport const used = other\n`)
  expect(await outcomeOf([join(ROOT, "node_modules/.bin/biome"), "lint", file], { cwd: ROOT })).toEqual({
    status: 1,
    output: expect.stringContaining(rule),
  })
})
