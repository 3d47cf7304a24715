// The built launcher among stand-ins: a scratch folder, a broker and sample runners, all on loopback.
import { spawn } from "node:child_process"
import {
  existsSync,
  mkdirSync,
  mkdtempSync,
  readFileSync,
  realpathSync,
  renameSync,
  rmSync,
  writeFileSync,
} from "node:fs"
import { createServer } from "node:net"
import { tmpdir } from "node:os"
import { dirname, join } from "node:path"
import { StandInBroker } from "../stand-ins/broker.mjs"
import { Names, newAddress } from "./names.mjs"
import { freePort, isAlive, recordOutput, signalIfThere, until } from "./processes.mjs"
import { copyOfLauncher, MAIN, ROOT } from "./project.mjs"

export const SAMPLE_RUNNER = join(ROOT, "scripts/stand-ins/runner.cjs")

export class Rig {
  folder = realpathSync(mkdtempSync(join(tmpdir(), "task-runner-launcher-")))
  #children = []
  #holders = []
  #workers = new Set()
  #names
  #diary = { bytes: 0, records: [] }

  /** `node` runs the launcher and the sample runners. */
  static async create({ broker = new StandInBroker(), node = process.execPath } = {}) {
    const rig = Object.assign(new Rig(), { broker, node, healthPort: await freePort() })
    await broker.listen(await freePort())
    rig.write("diary", "")
    return rig
  }

  write(name, content, options) {
    const path = join(this.folder, name)
    mkdirSync(dirname(path), { recursive: true })
    writeFileSync(path, content, options)
    return path
  }

  /**
   * A config file entry for the sample runner. `options` are its own, but that `prelude` is source text, and that
   * `idleMs` becomes its idle timeout.
   */
  async entry({ type = "javascript", prelude, idleMs = 1000, ...options } = {}, keys = {}) {
    const port = await freePort()
    const diary = join(this.folder, "diary")
    const preludePath = prelude && this.write(`prelude-${port}.cjs`, prelude)
    return {
      "runner-type": type,
      workdir: this.folder,
      command: this.node,
      args: [
        SAMPLE_RUNNER,
        JSON.stringify({ type, diary, python: type === "python", prelude: preludePath, ...options }),
      ],
      "health-check-server-port": String(port),
      ...keys,
      "env-overrides": { N8N_RUNNERS_AUTO_SHUTDOWN_TIMEOUT: String(idleMs / 1000), ...keys["env-overrides"] },
    }
  }

  /** The same, in a package of n8n's runner of that `version`, so that it gets the preload. */
  async preloadedEntry({ version = "2.41.1", ...options } = {}, keys) {
    const folder = `runner-${version}/@n8n/task-runner`
    this.write(`${folder}/package.json`, JSON.stringify({ name: "@n8n/task-runner", version }))
    const script = this.write(`${folder}/dist/start.js`, `module.exports = require(${JSON.stringify(SAMPLE_RUNNER)})`)
    const entry = await this.entry(options, keys)
    return { ...entry, args: [script, ...entry.args.slice(1)] }
  }

  /** The command of a copy of the launcher, in whose folder `--prepare` may write. */
  ownLauncher() {
    return [this.node, copyOfLauncher(this.folder)]
  }

  /** Sets the wall clock of a launcher off by so much, at any time. The launcher needs the variables that it returns. */
  offsetClock(ms) {
    const path = join(this.folder, "clock")
    renameSync(this.write("clock.new", String(ms)), path)
    return { CLOCK_OFFSET_FILE: path, NODE_OPTIONS: `--require "${join(ROOT, "scripts/stand-ins/clock.cjs")}"` }
  }

  /** A further broker like the first, on the same port of another address. */
  async worker(host = newAddress()) {
    const { authToken, rateLimit, port } = this.broker
    const worker = Object.assign(new StandInBroker(), { host, authToken, rateLimit })
    this.#workers.add(worker)
    await worker.listen(port)
    return worker
  }

  get names() {
    this.#names ??= new Names(this.folder)
    return this.#names
  }

  /** Makes the name `worker` give those brokers. */
  list(workers) {
    this.names.set({ worker: [...workers].map(({ host }) => host) })
  }

  /** Starts the launcher for whatever that name gives. */
  launchForWorkers({ env, ...options } = {}) {
    return this.launch({
      command: [...this.names.wrapper, this.node, MAIN],
      env: {
        N8N_RUNNERS_TASK_BROKER_URI: undefined,
        N8N_RUNNERS_LAUNCHER_BROKERS: `worker:${this.broker.port}`,
        ...env,
      },
      ...options,
    })
  }

  /** A port that something listens on until `close`. */
  async holdPort() {
    const port = await freePort()
    this.#holders.push(createServer().listen(port, "127.0.0.1"))
    return port
  }

  /** Starts a process that `close` will end. */
  spawn([command, ...args], options) {
    const child = spawn(command, args, { cwd: this.folder, stdio: ["ignore", "pipe", "pipe"], ...options })
    this.#children.push(child)
    return child
  }

  /** Starts the launcher for `entries`, or for one plain sample runner. `file` replaces the config file's content. */
  async launch({ entries, file, args, env, command = [this.node, MAIN], stdio } = {}) {
    entries ??= [await this.entry()]
    this.env = {
      PATH: process.env.PATH,
      N8N_RUNNERS_AUTH_TOKEN: this.broker.authToken,
      N8N_RUNNERS_TASK_BROKER_URI: `http://127.0.0.1:${this.broker.port}`,
      N8N_RUNNERS_CONFIG_PATH: this.write("config.json", file ?? JSON.stringify({ "task-runners": entries })),
      N8N_RUNNERS_LAUNCHER_HEALTH_CHECK_PORT: String(this.healthPort),
      N8N_RUNNERS_LAUNCHER_HEALTH_CHECK_ADDRESS: "127.0.0.1",
      ...env,
    }
    const argv = [...command, ...(args ?? entries.map((entry) => entry["runner-type"]))]
    this.launcher = this.spawn(argv, { env: this.env, ...(stdio && { stdio }) })
    this.output = recordOutput(this.launcher)
    return this.launcher
  }

  /** The sample runners' records of one kind: "start", "SIGTERM" or "child". */
  diary(what = "start") {
    // A long run reads it often, so only what is new is parsed.
    const fresh = readFileSync(join(this.folder, "diary")).subarray(this.#diary.bytes)
    const whole = fresh.subarray(0, fresh.lastIndexOf("\n") + 1)
    this.#diary.bytes += whole.length
    for (const line of String(whole).split("\n").slice(0, -1)) this.#diary.records.push(JSON.parse(line))
    return this.#diary.records.filter((record) => record.what === what)
  }

  /** The pids of the runners and their children that still live. */
  survivors() {
    const pids = [...this.diary("start"), ...this.diary("child")].map(({ pid }) => pid)
    // The working directory tells a survivor from a stranger that has been given its pid.
    return pids.filter((pid) => isAlive(pid) && this.#worksHere(pid))
  }

  #worksHere(pid) {
    try {
      return realpathSync(`/proc/${pid}/cwd`).startsWith(this.folder)
    } catch {
      return false
    }
  }

  offer(type = "javascript", broker = this.broker) {
    return until(`an offer for ${type} at ${broker.address}`, () => broker.standingOffer(type))
  }

  async result(task, timeoutMs) {
    await until("a task to end", () => ["done", "failed", "lost", "expired"].includes(task.state), timeoutMs)
    if (task.state !== "done") throw new Error(`The task is ${task.state}`)
    return task.result
  }

  /** Queues a task, and returns it once a runner has begun it. */
  async begin(settings, type) {
    const task = this.broker.submit(type, settings)
    await until("a task to start", () => task.state !== "queued" && task.state !== "matched")
    return task
  }

  serve(type, settings) {
    return this.result(this.broker.submit(type, settings))
  }

  logged(pattern) {
    return until(`${pattern} in the log`, () => pattern.exec(this.output.all))
  }

  /** The launcher's exit code or signal, once all its output is in. */
  async exit(timeoutMs) {
    await until("the launcher to exit", () => this.output.closed, timeoutMs)
    return this.launcher.exitCode ?? this.launcher.signalCode
  }

  async get(path, init) {
    const response = await fetch(`http://127.0.0.1:${this.healthPort}${path}`, init)
    return { status: response.status, headers: response.headers, body: await response.text() }
  }

  /** Waits for a route to answer with that status. */
  answer(path, status) {
    return until(`${status} from ${path}`, async () => {
      const response = await this.get(path).catch(() => undefined)
      return response?.status === status && response
    })
  }

  close() {
    for (const child of this.#children) child.kill("SIGKILL")
    for (const pid of this.survivors()) signalIfThere(pid, "SIGKILL")
    for (const holder of this.#holders) holder.close()
    for (const broker of [this.broker, ...this.#workers]) broker.crash()
    // A runner that still boots may yet write its diary, so the folder first moves out of its reach.
    const moved = `${this.folder}-closed`
    if (existsSync(this.folder)) renameSync(this.folder, moved)
    rmSync(moved, { recursive: true, force: true, maxRetries: 5 })
  }
}
