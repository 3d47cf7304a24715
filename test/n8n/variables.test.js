import { readdirSync, readFileSync } from "node:fs"
import { join } from "node:path"
import { expect, test } from "vitest"
import { installedN8n } from "../../scripts/lib/cache.mjs"
import { RUNNER_VARIABLES } from "../../src/config/runners/stockVariables.js"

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
