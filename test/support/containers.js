// Podman and Compose from a test, inside scripts/containers.mjs.
import { spawn } from "node:child_process"
import { mkdirSync, mkdtempSync, writeFileSync } from "node:fs"
import { dirname, join } from "node:path"
import { n8nMount } from "../../scripts/containers/images.mjs"
import { callWebhook } from "../../scripts/lib/n8n.mjs"
import { recordOutput, until } from "../../scripts/lib/processes.mjs"
import { ROOT } from "../../scripts/lib/project.mjs"
import { WORKFLOWS } from "../../scripts/lib/workflows.mjs"
import { outcomeOf, run } from "./commands.js"

export const TOKEN = "token-for-the-tests"
export const ZONE = "Asia/Tokyo"
export const SECRETS = {
  RUNNERS_AUTH_TOKEN: TOKEN,
  N8N_ENCRYPTION_KEY: "key-for-the-tests",
  POSTGRES_PASSWORD: "password-for-the-tests",
}

export const podman = (...args) => run(ROOT, "podman", ...args)

/** A new folder with these files, which any user may read. It goes with the engine. */
export function folderWith(files) {
  const folder = join(mkdtempSync(join(process.env.CONTAINERS_FOLDER, "files-")), "files")
  for (const [name, content] of Object.entries(files)) {
    mkdirSync(dirname(join(folder, name)), { recursive: true })
    writeFileSync(join(folder, name), content)
  }
  return folder
}

export const logOf = async (container) =>
  (await outcomeOf(["podman", "logs", container], { maxBuffer: 2 ** 26 })).output

export const logged = (container, pattern) =>
  until(`${pattern} from ${container}`, async () => pattern.test(await logOf(container)), 180_000, 500)

/** Follows a container. Call the result for its exit code and its log, even after it has been removed. */
export async function follow(container) {
  const log = recordOutput(spawn("podman", ["logs", "--follow", container]))
  const code = recordOutput(spawn("podman", ["wait", "--interval=20ms", container]))
  await until("its log", () => log.all)
  return async () => {
    await until(`the end of ${container}`, () => code.closed && log.closed)
    return { code: Number.parseInt(code.all, 10), log: log.all }
  }
}

/** A file of docs/deploy as it is written. `changes` are a user's own, by service. */
export class Compose {
  constructor(file, n8nServices, changes = {}) {
    const mounts = Object.fromEntries(n8nServices.map((name) => [name, { volumes: [`${n8nMount().join(":")}:ro`] }]))
    const override = folderWith({ "override.json": JSON.stringify({ services: { ...mounts, ...changes } }) })
    this.options = [
      "--project-name=test",
      "--file",
      join(ROOT, "docs/deploy", file),
      "--file",
      join(override, "override.json"),
    ]
  }

  async run(...args) {
    const env = { ...process.env, ...SECRETS, GENERIC_TIMEZONE: ZONE }
    const { status, output } = await outcomeOf(["docker-compose", ...this.options, ...args], {
      env,
      maxBuffer: 2 ** 26,
    })
    if (status !== 0) throw new Error(output)
    return output
  }

  up(...args) {
    return this.run("up", "--detach", "--no-build", ...args)
  }

  /** Removes whatever is left, and shows the logs if the test has failed. */
  async clear({ task }) {
    if (task?.result?.state === "fail") console.error(await this.run("logs", "--no-color", "--tail=40"))
    await this.run("down", "--volumes", "--timeout=0")
  }
}

/** An n8n's editor port. */
export class Editor {
  constructor(host = "127.0.0.1") {
    this.url = `http://${host}:5678`
  }

  async #post(path, body, cookie = "") {
    const headers = { "content-type": "application/json", connection: "close", cookie }
    const response = await fetch(this.url + path, { method: "POST", headers, body: JSON.stringify(body) })
    if (!response.ok) throw new Error(`${path} gave ${response.status}: ${await response.text()}`)
    return { ...(await response.json()), cookie: response.headers.getSetCookie()[0]?.split(";")[0] }
  }

  /** Waits for a new n8n, and publishes the test workflows on it. */
  async publish() {
    const owner = { email: "owner@example.com", firstName: "Test", lastName: "Owner", password: "Password-for-1-test" }
    const setUp = () =>
      this.#post("/rest/owner/setup", owner).then(
        ({ cookie }) => cookie,
        () => {},
      )
    const cookie = await until("n8n's editor", setUp, 240_000, 500)
    for (const { id: _, ...workflow } of WORKFLOWS) {
      const { data } = await this.#post("/rest/workflows", workflow, cookie)
      await this.#post(`/rest/workflows/${data.id}/activate`, { versionId: data.versionId }, cookie)
    }
  }

  /** The answer of a workflow's webhook. */
  call(path, query) {
    return callWebhook(this.url, path, query)
  }
}
