import { execFileSync } from "node:child_process"
import { chmodSync, chownSync, existsSync, mkdirSync, readdirSync } from "node:fs"
import { join } from "node:path"
import { afterAll, afterEach, beforeAll, expect, onTestFinished, test } from "vitest"
import { Deployment } from "../../scripts/lib/n8n.mjs"
import { Names, newAddress } from "../../scripts/lib/names.mjs"
import { freePort, sleep, until } from "../../scripts/lib/processes.mjs"
import { HAS_NAMESPACES } from "../support/machine.js"

const POSTGRES = "/usr/lib/postgresql"
const deployment = new Deployment()
let postgres
/** The JSON value that a query gives, from n8n's own records. */
let ask
/** The number of executions for each status. */
const statuses = () =>
  ask("select json_object_agg(status, n) from (select status, count(*) n from execution_entity group by 1) counts")

async function startPostgres() {
  if (!existsSync(POSTGRES))
    throw new Error("Queue mode needs Debian's packages: apt-get install postgresql redis-server")
  const bin = join(POSTGRES, readdirSync(POSTGRES).at(-1), "bin")
  const port = String(await freePort())
  const data = join(deployment.folder, "postgres")
  // PostgreSQL refuses to run as root.
  const user = process.getuid() === 0 ? { uid: 65534, gid: 65534 } : {}
  chmodSync(deployment.folder, 0o755)
  mkdirSync(data)
  if (user.uid) chownSync(data, user.uid, user.gid)
  const options = { ...user, cwd: data, env: {} }
  execFileSync(
    join(bin, "initdb"),
    ["-D", data, "--username=postgres", "--auth=trust", "--encoding=UTF8", "--no-sync"],
    options,
  )
  postgres = deployment.start(
    [join(bin, "postgres"), "-D", data, "-h", "127.0.0.1", "-p", port, "-k", "", "-F"],
    options,
  )
  await postgres.logged(/ready to accept connections/)
  ask = (query) =>
    JSON.parse(
      String(
        execFileSync(join(bin, "psql"), ["-h", "127.0.0.1", "-p", port, "-U", "postgres", "-XAtc", query]),
      ).trim() || "null",
    )
  return {
    DB_TYPE: "postgresdb",
    DB_POSTGRESDB_HOST: "127.0.0.1",
    DB_POSTGRESDB_PORT: port,
    DB_POSTGRESDB_DATABASE: "postgres",
  }
}

async function startRedis() {
  const port = String(await freePort())
  await deployment
    .start(["redis-server", "--bind", "127.0.0.1", "--port", port, "--save", ""])
    .logged(/Ready to accept/)
  return { QUEUE_BULL_REDIS_HOST: "127.0.0.1", QUEUE_BULL_REDIS_PORT: port }
}

/** A worker and its launcher, which `stop` signals together, as when their pod is deleted. */
async function startPod() {
  const brokerPort = await freePort()
  const worker = await deployment.n8n("worker", brokerPort)
  const launcher = await deployment.launcher(brokerPort)
  /** Signals both at once, and gives their exit codes. */
  const stop = async () => {
    const [workerCode, launcherCode] = await Promise.all([worker.stop(), launcher.stop()])
    return { workerCode, launcherCode }
  }
  return { worker, launcher, stop }
}

const STARTED = /Worker started execution/

beforeAll(async () => {
  await deployment.prepare({
    ...(await startPostgres()),
    ...(await startRedis()),
    EXECUTIONS_MODE: "queue",
    OFFLOAD_MANUAL_EXECUTIONS_TO_WORKERS: "true",
    N8N_ENCRYPTION_KEY: "key-for-the-tests",
  })
  await deployment.n8n("start", await freePort())
})
afterEach(({ task }) => {
  if (task.result.state === "fail") console.error(deployment.logs)
})
afterAll(async () => {
  await postgres?.stop("SIGQUIT") // unlike SIGKILL, this ends its helper processes too
  await deployment.close()
})

test.for([
  [
    "a task in flight, and an execution that reaches its Code node later",
    [
      ["double", 3000],
      ["later", 0],
    ],
  ],
  ["an execution that reaches its Code node later, with no runner up yet", [["later", 0]]],
])("a pod stop loses nothing of %s", async ([, calls]) => {
  const { worker, launcher, stop } = await startPod()
  if (calls.length > 1) await deployment.call("double", { n: 0 })
  const earlier = worker.count(STARTED)
  const answers = Promise.all(calls.map(([path, ms]) => deployment.call(path, { n: 21, ms })))
  await worker.logged(STARTED, earlier + calls.length)
  await sleep(500) // a quarter of the later execution's pause
  expect(await stop()).toEqual({ workerCode: 0, launcherCode: 0 })
  expect(await answers).toEqual(calls.map(() => ({ doubled: 42 })))
  expect(launcher.count(/Started runner/)).toBe(1)
  expect(launcher.count(/WARN|ERROR/)).toBe(0)
})

test("no execution of a steady stream fails when one of two pods stops midway", async () => {
  const leaving = await startPod()
  const staying = await startPod()
  const earlier = statuses()?.success ?? 0
  const answers = []
  let exits
  for (let n = 0; n < 80; n++) {
    answers.push(deployment.call(n % 2 ? "later" : "double", { n, ms: 500 }))
    if (n === 40) exits = leaving.stop()
    await sleep(200)
  }
  expect(await Promise.all(answers)).toEqual(answers.map((_, n) => ({ doubled: 2 * n })))
  expect(await exits).toEqual({ workerCode: 0, launcherCode: 0 })
  await until("n8n to record them", () => !statuses().running)
  expect(statuses()).toEqual({ success: earlier + 80 })
  expect(leaving.worker.output.all).toMatch(/Received SIGTERM.*Worker finished execution/s)
  const launchesOf = ({ launcher }) => launcher.count(/Started runner process \(pid \d+\)\n/)
  expect({ leaving: launchesOf(leaving), staying: launchesOf(staying) }).toEqual({ leaving: 1, staying: 1 })
  await staying.stop()
})

test.runIf(HAS_NAMESPACES)(
  "one launcher serves workers that join, leave and die, and only the dead one's executions fail",
  async () => {
    const names = new Names(deployment.folder)
    const brokerPort = await freePort()
    const startWorker = async (host = newAddress()) =>
      Object.assign(await deployment.n8n("worker", brokerPort, { N8N_RUNNERS_BROKER_LISTEN_ADDRESS: host }), { host })
    const list = (...workers) => names.set({ worker: workers.map(({ host }) => host) })
    const executionsOf = (worker, verb) =>
      [...worker.output.all.matchAll(new RegExp(`Worker ${verb} execution (\\d+)`, "g"))].map(([, id]) => Number(id))
    const lastId = () => ask("select coalesce(max(id), 0) from execution_entity")
    const before = lastId()
    const answers = []
    const call = (path, query) => answers.push(deployment.call(path, { n: 21, ...query }).catch(() => {}))

    const [leaving, dying] = await Promise.all([startWorker(), startWorker()])
    list(leaving, dying)
    const launcher = await deployment.launcher(brokerPort, {
      wrapper: names.wrapper,
      env: { N8N_RUNNERS_TASK_BROKER_URI: undefined, N8N_RUNNERS_LAUNCHER_BROKERS: `worker:${brokerPort}` },
    })
    const stream = setInterval(() => call(answers.length % 2 ? "later" : "double", { ms: 500 }), 500)
    onTestFinished(() => clearInterval(stream))

    // As on a container network, the name gives a worker from the moment that it starts.
    const host = newAddress()
    list(leaving, dying, { host })
    const joining = await startWorker(host)
    await joining.logged(/Worker finished execution/)

    list(dying, joining)
    await sleep(6000)
    // Workers take executions in turn, so the leaving one gets one of these, and is stopped during its pause.
    const firstLate = lastId() + 1
    for (let n = 0; n < 6; n++) call("later", { pause: 8 })
    await sleep(4000)
    const unfinished = executionsOf(leaving, "started").filter((id) => !executionsOf(leaving, "finished").includes(id))
    expect(unfinished.filter((id) => id >= firstLate && id < firstLate + 7)).not.toEqual([])
    expect(await leaving.stop()).toBe(0)
    await launcher.logged(`${leaving.host}:${brokerPort}. .*forgotten`)

    await dying.logged(STARTED, dying.count(STARTED) + 1)
    await dying.stop("SIGKILL")
    await sleep(5000)
    clearInterval(stream)
    const unsuccessful = () =>
      ask(`select json_agg(id) from execution_entity where id > ${before} and status <> 'success'`) ?? []
    const lost = executionsOf(dying, "started").filter((id) => !executionsOf(dying, "finished").includes(id))
    await until("every other execution to succeed", () => unsuccessful().every((id) => lost.includes(id)), 30_000)
    expect(lastId() - before).toBe(answers.length)
    // The one error is the dead worker's runner, which exits 1.
    const troubles = launcher.output.all.match(/(WARN|ERROR).*/g) ?? []
    expect(troubles.filter((line) => !line.includes(dying.host))).toEqual([])
    expect(JSON.parse(await launcher.get("/readyz")).status).toBe("ready")
  },
)
