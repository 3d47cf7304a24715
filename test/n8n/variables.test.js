import { readdirSync, readFileSync } from "node:fs"
import { join } from "node:path"
import { expect, test } from "vitest"
import { installedN8n, N8N_VERSIONS } from "../../scripts/lib/cache.mjs"
import { warnOfNames } from "../../src/advice/advice.js"
import { Findings } from "../../src/config/findings.js"
import { RUNNER_VARIABLES } from "../../src/config/stockVariables.js"

test("every variable of the published runner's config classes is known, but for the two that the launcher hands over", () => {
  const folder = join(installedN8n().home, "node_modules/@n8n/task-runner/dist/config")
  const published = readdirSync(folder)
    .filter((name) => name.endsWith(".js"))
    .flatMap((name) =>
      [...readFileSync(join(folder, name), "utf8").matchAll(/Env\)\('(\w+)'/g)].map(([, variable]) => variable),
    )
  const known = RUNNER_VARIABLES.filter(({ readBy }) => readBy !== "python").map(({ name }) => name)
  expect(published.filter((name) => !known.includes(name)).sort()).toEqual([
    "N8N_RUNNERS_GRANT_TOKEN",
    "N8N_RUNNERS_TASK_BROKER_URI",
  ])
  expect(known.filter((name) => name.startsWith("N8N_") && !published.includes(name))).toEqual([])
})

test.for(N8N_VERSIONS)("no variable of n8n %s's own is taken for a near miss", (version) => {
  const folder = join(installedN8n(version).home, "node_modules/@n8n/config/dist")
  const names = readdirSync(folder, { recursive: true })
    .filter((name) => name.endsWith(".js"))
    .flatMap((name) =>
      [...readFileSync(join(folder, name), "utf8").matchAll(/Env\)\('(\w+)'/g)].map(([, variable]) => variable),
    )
  const findings = new Findings()
  warnOfNames(names, "", ["javascript"], findings)
  expect(names.length > 100).toBe(true)
  expect(findings.all.map(({ message }) => /^N8N_RUNNERS_(\w+) has no effect/.exec(message)?.[1]).sort()).toEqual([
    "HEARTBEAT_INTERVAL",
    "MAX_OLD_SPACE_SIZE",
    "TASK_REQUEST_TIMEOUT",
  ])
})
