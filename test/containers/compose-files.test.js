// What Compose itself makes of the Compose files. compose.test.js runs them.
import { readFileSync } from "node:fs"
import { join, resolve } from "node:path"
import { describe, expect, test } from "vitest"
import { ROOT } from "../../scripts/lib/project.mjs"
import { outcomeOf } from "../support/commands.js"
import { folderWith, SECRETS } from "../support/containers.js"

const compose = (file, args, env) =>
  outcomeOf(["docker-compose", "--file", file, ...args], { env: { ...process.env, ...SECRETS, ...env } })

async function servicesOf(file, env) {
  const { status, output } = await compose(file, ["config", "--format=json"], env)
  expect(status, output).toBe(0)
  return JSON.parse(output).services
}

describe.for([
  ["compose.yaml", "n8n"],
  ["compose.queue.yaml", "worker"],
])("%s", ([name, n8n]) => {
  const file = join(ROOT, "docs/deploy", name)
  const text = readFileSync(file, "utf8")

  test("takes the version of n8n and of the launcher's image from one variable", async () => {
    const services = await servicesOf(file, { N8N_VERSION: "2.99.0" })
    expect(services[n8n].image).toBe("n8nio/n8n:2.99.0")
    expect(services.launcher).toMatchObject({
      image: "task-runner-launcher:2.99.0",
      build: { context: resolve(ROOT), args: { RUNNERS_TAG: "2.99.0" } },
    })
    expect(JSON.stringify(services)).not.toContain("2.41.1")
  })

  test("finds the launcher's source from a copy, through LAUNCHER_SOURCE", async () => {
    const copy = join(folderWith({ [name]: text, ".env": `LAUNCHER_SOURCE=${resolve(ROOT)}\n` }), name)
    expect((await servicesOf(copy)).launcher.build.context).toBe(resolve(ROOT))
  })

  test("lets `docker compose pull` pass over the launcher's image", async () => {
    expect(await compose(file, ["pull", "launcher"])).toEqual({ status: 0, output: expect.stringMatching(/Skipped/) })
  })

  test("would be refused with a misspelt key", async () => {
    const misspelt = join(folderWith({ [name]: text.replace("pull_policy", "pull_polcy") }), name)
    expect(await compose(misspelt, ["config"])).toEqual({ status: 1, output: expect.stringContaining("pull_polcy") })
  })
})
