// A real n8n in external runner mode, on loopback, with the built launcher beside it.
import { execFile, spawn } from "node:child_process"
import { cpSync, existsSync, mkdtempSync, renameSync, rmSync, writeFileSync } from "node:fs"
import { tmpdir } from "node:os"
import { dirname, join } from "node:path"
import { promisify } from "node:util"
import { cacheFolder, installedN8n, N8N_VERSIONS } from "./cache.mjs"
import { freePort, recordOutput, until } from "./processes.mjs"
import { MAIN } from "./project.mjs"
import { WORKFLOWS } from "./workflows.mjs"

const AUTH_TOKEN = "token-for-the-tests"
const OFFERING = /Waiting for launcher's task offer to be accepted/g

export const QUIET = {
  N8N_DIAGNOSTICS_ENABLED: "false",
  N8N_VERSION_NOTIFICATIONS_ENABLED: "false",
  N8N_TEMPLATES_ENABLED: "false",
  N8N_LICENSE_AUTO_RENEW_ENABLED: "false",
  N8N_COMMUNITY_PACKAGES_ENABLED: "false",
  N8N_DYNAMIC_BANNERS_ENABLED: "false",
  N8N_DISABLED_MODULES: "mcp-registry,insights,community-packages,instance-ai,chat-hub",
  N8N_DISABLE_UI: "true",
}

const FOR_VERSION_1 = { N8N_RUNNERS_ENABLED: "true", N8N_DISABLED_MODULES: "insights,community-packages" }

/** Calls a workflow's webhook, and returns its answer. n8n registers webhooks some time after it starts. */
export function callWebhook(editor, path, query = {}) {
  const answer = async () => {
    const response = await fetch(`${editor}/webhook/${path}?${new URLSearchParams(query)}`, {
      headers: { connection: "close" },
    })
    const body = await response.json()
    return response.status !== 404 && body
  }
  return until(`the webhook ${path}`, answer, 60_000)
}

/** A started process, with its output. */
export class Service {
  constructor([command, ...args], options) {
    this.child = spawn(command, args, { stdio: ["ignore", "pipe", "pipe"], ...options })
    this.output = recordOutput(this.child)
  }

  count(pattern) {
    return this.output.all.match(new RegExp(pattern, "g"))?.length ?? 0
  }

  logged(pattern, times = 1) {
    return until(`${pattern} ${times} times`, () => this.count(pattern) >= times, 120_000)
  }

  /** Sends a signal, and returns the exit code. */
  async stop(signal = "SIGTERM") {
    this.child.kill(signal)
    await until("a process to exit", () => this.child.exitCode !== null || this.child.signalCode, 70_000)
    return this.child.exitCode
  }
}

export class Deployment {
  folder = mkdtempSync(join(tmpdir(), "task-runner-launcher-n8n-"))
  services = []

  constructor(version = N8N_VERSIONS[0]) {
    const { home, node } = installedN8n(version)
    Object.assign(this, {
      home,
      node,
      isOlder: version.startsWith("1."),
      command: join(home, "node_modules/n8n/bin/n8n"),
    })
  }

  /** Sets up n8n's database with the published workflows. `env` is for every n8n process. */
  async prepare(env) {
    this.port = await freePort()
    this.env = {
      ...QUIET,
      ...(this.isOlder && FOR_VERSION_1),
      PATH: `${dirname(this.node)}:${process.env.PATH}`,
      HOME: this.folder,
      N8N_USER_FOLDER: this.folder,
      N8N_LISTEN_ADDRESS: "127.0.0.1",
      N8N_PORT: String(this.port),
      N8N_RUNNERS_MODE: "external",
      N8N_RUNNERS_AUTH_TOKEN: AUTH_TOKEN,
      ...env,
    }
    if (env) return this.#publish()
    // Publishing starts n8n once for each workflow, so its SQLite database is kept for the next time.
    const own = join(this.folder, ".n8n")
    const kept = cacheFolder("database", this.home + JSON.stringify(WORKFLOWS))
    if (existsSync(kept)) return cpSync(kept, own, { recursive: true })
    await this.#publish()
    cpSync(own, `${kept}-${process.pid}`, { recursive: true })
    return renameSync(`${kept}-${process.pid}`, kept)
  }

  async #publish() {
    const n8n = (...args) =>
      promisify(execFile)(this.node, [this.command, ...args], { env: this.env, cwd: this.folder })
    await n8n("import:workflow", `--input=${this.#write("workflows.json", WORKFLOWS)}`)
    const publish = this.isOlder ? ["update:workflow", "--active=true"] : ["publish:workflow"]
    for (const { id } of WORKFLOWS) await n8n(...publish, `--id=${id}`)
  }

  #write(name, value) {
    writeFileSync(join(this.folder, name), JSON.stringify(value))
    return join(this.folder, name)
  }

  start(argv, options) {
    const service = new Service(argv, { cwd: this.folder, ...options })
    this.services.push(service)
    return service
  }

  /** Starts `n8n start` or `n8n worker`, and waits until it takes work. */
  async n8n(command, brokerPort, env) {
    // Workers share one folder here. One that read another's event log would mark that one's executions as crashed.
    const ownLog = command === "worker" && { N8N_EVENTBUS_LOGWRITER_LOGBASENAME: `events-${this.services.length}` }
    const service = this.start([this.node, this.command, command], {
      env: { ...this.env, ...ownLog, N8N_RUNNERS_BROKER_PORT: `${brokerPort}`, ...env },
    })
    await service.logged(command === "worker" ? /worker is now ready/ : /Editor is now accessible/)
    return service
  }

  get runnerArgs() {
    const script = join(this.home, "node_modules/@n8n/task-runner/dist/start.js")
    return ["--disallow-code-generation-from-strings", "--disable-proto=delete", script]
  }

  /** Starts the real runner with no launcher. */
  async bareRunner(brokerPort) {
    const broker = `http://127.0.0.1:${brokerPort}`
    const request = {
      method: "POST",
      headers: { "content-type": "application/json" },
      body: JSON.stringify({ token: AUTH_TOKEN }),
    }
    const { data } = await (await fetch(`${broker}/runners/auth`, request)).json()
    return this.start([this.node, ...this.runnerArgs], {
      env: { N8N_RUNNERS_TASK_BROKER_URI: broker, N8N_RUNNERS_GRANT_TOKEN: data.token },
    })
  }

  /** Starts a launcher for the real runner, as n8n's image configures it. Returns once it has logged `awaits`. */
  async launcher(
    brokerPort,
    {
      env,
      keys,
      node = this.node,
      main = MAIN,
      flags = [],
      wrapper = [],
      awaits = /offer to be accepted|Started runner/,
      ...options
    } = {},
  ) {
    const port = await freePort()
    const healthPort = await freePort()
    const entry = {
      "runner-type": "javascript",
      workdir: this.folder,
      command: node,
      args: this.runnerArgs,
      "health-check-server-port": String(port),
      ...keys,
    }
    const launcher = this.start([...wrapper, node, main, ...flags, entry["runner-type"]], {
      ...options,
      env: {
        N8N_RUNNERS_AUTH_TOKEN: AUTH_TOKEN,
        N8N_RUNNERS_TASK_BROKER_URI: `http://127.0.0.1:${brokerPort}`,
        N8N_RUNNERS_CONFIG_PATH: this.#write(`runners-${port}.json`, { "task-runners": [entry] }),
        N8N_RUNNERS_LAUNCHER_HEALTH_CHECK_ADDRESS: "127.0.0.1",
        N8N_RUNNERS_LAUNCHER_HEALTH_CHECK_PORT: String(healthPort),
        ...env,
      },
    })
    launcher.get = async (path) => (await fetch(`http://127.0.0.1:${healthPort}${path}`)).text()
    launcher.offered = (times) => launcher.logged(OFFERING, times)
    await launcher.logged(awaits)
    return launcher
  }

  call(path, query) {
    return callWebhook(`http://127.0.0.1:${this.port}`, path, query)
  }

  get logs() {
    return this.services
      .map(({ child, output }) => `--- ${child.spawnargs.slice(-2)}\n${output.all.slice(-3000)}`)
      .join("\n")
  }

  async close() {
    for (const service of this.services.toReversed()) await service.stop("SIGKILL")
    rmSync(this.folder, { recursive: true, force: true, maxRetries: 5 })
  }
}
