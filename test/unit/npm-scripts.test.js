import { expect, test } from "vitest"
import { ROOT, readJson } from "../../scripts/lib/project.mjs"

const { scripts } = readJson(ROOT, "package.json")
const INSTALLS = /^node scripts\/(install|build|demo|prepare)\.mjs/

function firstStepOf(name) {
  const [, other] = /^npm run -s (\S+)/.exec(scripts[name]) ?? []
  return other === undefined ? scripts[name] : firstStepOf(other)
}

test.for(Object.keys(scripts))("npm run %s starts by installing what a fresh clone lacks", (name) => {
  expect(firstStepOf(name)).toMatch(INSTALLS)
})
