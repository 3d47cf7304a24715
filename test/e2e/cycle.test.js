import { readFileSync } from "node:fs"
import { createServer } from "node:https"
import { dirname, join } from "node:path"
import { expect, onTestFinished } from "vitest"
import { freePort, until } from "../../scripts/lib/processes.mjs"
import { StandInBroker } from "../../scripts/stand-ins/broker.mjs"
import { run } from "../support/commands.js"
import { test } from "../support/rig.js"

test("each type runs in its own workdir, with nothing but its own environment", async ({ rig }) => {
  const workdir = dirname(rig.write("py/file", ""))
  const entries = [await rig.entry(), await rig.entry({ type: "python" }, { workdir, "allowed-env": ["KEPT"] })]
  await rig.launch({ entries, env: { KEPT: "1", SECRET: "2", NODE_V8_COVERAGE: join(rig.folder, "coverage") } })
  const [js, py] = await Promise.all([rig.serve("javascript"), rig.serve("python")])
  expect(js.cwd).toEqual(rig.folder)
  expect(py.cwd).toEqual(workdir)
  expect(Object.keys(py.env).filter((name) => !name.startsWith("N8N_RUNNERS_"))).toEqual(["PATH", "KEPT"])
  expect(JSON.stringify([js.env, py.env])).not.toContain(rig.broker.authToken)
})

test("/healthz answers GET with no broker; other methods and paths are refused", async ({ rig }) => {
  rig.broker.crash()
  await rig.launch()
  const { body, headers } = await rig.answer("/healthz?probe=1", 200)
  expect(body).toBe('{"status":"ok"}')
  expect(headers.get("content-type")).toBe("application/json")
  expect((await rig.get("/healthz", { method: "POST" })).status).toBe(405)
  expect((await rig.get("/constructor")).status).toBe(404)
})

test("the launcher serves again after the broker restarts", async ({ rig }) => {
  await rig.launch()
  await rig.offer()
  await rig.broker.drain()
  await rig.logged(/WARN {2}\[launcher:js\] Task broker is down, launcher will try to reconnect\.\.\.$/m)
  await rig.broker.listen()
  expect((await rig.serve("javascript", { n: 1 })).doubled).toBe(2)
})

test("an unresponsive runner is killed and replaced", async ({ rig }) => {
  const env = {
    N8N_RUNNERS_LAUNCHER_RUNNER_CHECK_DELAY_MS: "1000",
    N8N_RUNNERS_LAUNCHER_RUNNER_CHECK_INTERVAL_MS: "50",
  }
  await rig.launch({ entries: [await rig.entry({ healthStatus: 500, clings: true })], env })
  await rig.serve()
  await rig.logged(/Found runner unresponsive \(6\/6\).*Unresponsive runner process was terminated/s)
  await rig.offer()
  expect(rig.survivors()).toEqual([])
})

test("logs are in local time, on the right stream, and hold no token", async ({ rig }) => {
  const prelude = "console.log('out', process.env.N8N_RUNNERS_GRANT_TOKEN); console.error('\\n \\nerr')"
  const env = { N8N_RUNNERS_LAUNCHER_LOG_LEVEL: "debug", TZ: "Asia/Tokyo" }
  await rig.launch({ entries: [await rig.entry({ prelude })], env })
  await rig.serve()
  const [, time] = await rig.logged(/^(\S+ \S+) INFO {2}\[launcher:js\] Runner process exited on idle timeout$/m)
  expect(Math.abs(Date.parse(`${time} +0900`) - Date.now())).toBeLessThan(600_000)
  expect(rig.output.stdout).toMatch(/ DEBUG \[runner:js\] out \[hidden\]$/m)
  expect(rig.output.stderr).toMatch(/^\d{4}\/\d\d\/\d\d \d\d:\d\d:\d\d ERROR \[runner:js\] err\n$/)
  for (const token of [rig.broker.authToken, ...rig.broker.grants]) expect(rig.output.all).not.toContain(token)
})

test("https means wss, and a path prefix is kept", async ({ rig }) => {
  const key = join(rig.folder, "key.pem")
  const cert = join(rig.folder, "cert.pem")
  const request = "req -x509 -newkey rsa:2048 -nodes -subj /CN=test -addext subjectAltName=IP:127.0.0.1".split(" ")
  await run(rig.folder, "openssl", ...request, "-keyout", key, "-out", cert)
  const broker = new StandInBroker({
    server: createServer({ key: readFileSync(key), cert: readFileSync(cert) }),
    prefix: "/n8n",
  })
  await broker.listen(await freePort())
  onTestFinished(() => broker.crash())
  const env = {
    N8N_RUNNERS_TASK_BROKER_URI: `https://127.0.0.1:${broker.port}/n8n`,
    N8N_RUNNERS_AUTH_TOKEN: broker.authToken,
  }

  const untrusting = await rig.launch({ env })
  await rig.logged(/WARN .*TLS failed.*NODE_EXTRA_CA_CERTS/)
  untrusting.kill("SIGKILL")
  await rig.exit()
  await rig.launch({ env: { ...env, NODE_EXTRA_CA_CERTS: cert } })
  expect(await until("an offer", () => broker.standingOffer())).toMatchObject({ taskType: "javascript" })
})

test("a warm runner is up before any task, and is replaced when it dies", async ({ rig }) => {
  await rig.launch({ env: { N8N_RUNNERS_LAUNCHER_KEEP_WARM: "javascript" } })
  const { pid } = await until("a runner", () => rig.diary()[0])
  await rig.answer("/readyz", 200)
  expect(await rig.serve()).toMatchObject({ pid, env: { N8N_RUNNERS_AUTO_SHUTDOWN_TIMEOUT: "0" } })
  process.kill(pid, "SIGKILL")
  await until("another runner", () => rig.diary()[1])
  expect((await rig.serve()).pid).toBe(rig.diary()[1].pid)
  expect(rig.broker.received.filter(({ validFor }) => validFor === -1)).toEqual([])
})
