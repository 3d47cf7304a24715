import { once } from "node:events"
import { readFileSync } from "node:fs"
import { createServer } from "node:http"
import { join } from "node:path"
import { text } from "node:stream/consumers"
import { describe, expect, onTestFinished } from "vitest"
import { freePort, until } from "../../scripts/lib/processes.mjs"
import { MAIN, ROOT, readJson } from "../../scripts/lib/project.mjs"
import { outcomeOf } from "../support/commands.js"
import { HAS_PROMTOOL } from "../support/machine.js"
import { test } from "../support/rig.js"

const QUICK_CHECKS = {
  N8N_RUNNERS_LAUNCHER_RUNNER_CHECK_DELAY_MS: "1000",
  N8N_RUNNERS_LAUNCHER_RUNNER_CHECK_INTERVAL_MS: "30",
}

describe("/metrics", () => {
  test("counts launches, exits, starts, failed checks and reconnects by type, and is documented", async ({ rig }) => {
    const entries = [await rig.entry(), await rig.entry({ type: "python", healthStatus: 500, clings: true })]
    await rig.launch({ entries, env: QUICK_CHECKS })
    await Promise.all([rig.serve("javascript"), rig.serve("python")])
    await rig.offer("python")
    ;(await rig.offer("javascript")).client.close()
    await rig.logged(/Task broker is down.*\[launcher:js\] Waiting for launcher's/s)

    const { body, headers } = await rig.get("/metrics")
    expect(headers.get("content-type")).toMatch(/^text\/plain; version=0\.0\.4/)
    const expected = [
      'runner_launches_total{runner_type="javascript"} 1',
      'runner_exits_total{runner_type="javascript",reason="idle"} 1',
      'runner_exits_total{runner_type="python",reason="unresponsive"} 1',
      'runner_exits_total{runner_type="python",reason="idle"} 0',
      'runner_start_duration_seconds_bucket{runner_type="python",le="30"} 1',
      'runner_start_duration_seconds_count{runner_type="python"} 1',
      'runner_health_check_failures_total{runner_type="python"} 6',
      'runner_state{runner_type="python",state="offering"} 1',
      'runner_state{runner_type="python",state="running"} 0',
      'broker_reconnects_total{runner_type="javascript"} 1',
    ]
    expect(body.split("\n")).toEqual(expect.arrayContaining(expected.map((line) => `n8n_launcher_${line}`)))
    expect(body).toMatch(/^n8n_launcher_resident_memory_bytes \d{8,}$/m)
    const { version } = readJson(ROOT, "package.json")
    expect(body).toContain(`n8n_launcher_build_info{version="${version}"} 1`)
    expect(rig.output.all.split("\n")[0]).toContain(`task-runner-launcher ${version}`)
    const manual = readFileSync(join(ROOT, "docs/monitoring.md"), "utf8")
    for (const [, name] of body.matchAll(/# TYPE n8n_launcher_(\w+)/g)) expect(manual).toContain(`| \`${name}\` |`)
  })

  test.runIf(HAS_PROMTOOL)("passes promtool, whatever a type is called", async ({ rig }) => {
    await rig.launch({ entries: [await rig.entry(), await rig.entry({ type: 'a"b\\c\nd' })] })
    await rig.serve()
    const { body: input } = await rig.get("/metrics")
    expect(await outcomeOf(["promtool", "check", "metrics"], { input })).toEqual({ status: 0, output: "" })
  })
})

describe("JSON logs", () => {
  const env = { N8N_RUNNERS_LAUNCHER_LOG_FORMAT: "json" }
  const objects = ({ stdout, stderr }) =>
    `${stdout}${stderr}`
      .split("\n")
      .slice(0, -1)
      .map((line) => JSON.parse(line))
  const timestamp = expect.stringMatching(/^\d{4}-.*Z$/)

  test("have one object a line, with a runner's text as text", async ({ rig }) => {
    await rig.launch({ entries: [await rig.entry({ prelude: `console.error('"},{"level":"info')` })], env })
    await rig.serve()
    await rig.logged(/idle timeout/)
    expect(objects(rig.output)).toEqual(
      expect.arrayContaining([
        { timestamp, level: "error", source: "runner", runnerType: "javascript", message: '"},{"level":"info' },
        {
          timestamp,
          level: "info",
          source: "launcher",
          runnerType: "javascript",
          message: "Runner process exited on idle timeout",
        },
      ]),
    )
  })

  test("include configuration errors", async ({ rig }) => {
    await rig.launch({ file: "{", env })
    await rig.exit()
    expect(objects(rig.output).slice(1)).toEqual([
      {
        timestamp,
        level: "info",
        source: "launcher",
        runnerType: null,
        message: expect.stringContaining("config.json"),
      },
      { timestamp, level: "error", source: "launcher", runnerType: null, message: expect.stringContaining("line 1") },
    ])
  })
})

test("--probe follows the bind address, and needs no token and no file", async ({ rig }) => {
  const probe = (address) =>
    outcomeOf([process.execPath, MAIN, "--probe"], {
      env: {
        N8N_RUNNERS_LAUNCHER_HEALTH_CHECK_PORT: String(rig.healthPort),
        N8N_RUNNERS_LAUNCHER_HEALTH_CHECK_ADDRESS: address,
        N8N_RUNNERS_AUTH_TOKEN_FILE: "/unreadable",
      },
    })
  await rig.launch({ env: { N8N_RUNNERS_LAUNCHER_HEALTH_CHECK_ADDRESS: "127.0.0.2" } })
  await rig.offer()
  expect(await probe("127.0.0.2")).toEqual({ status: 0, output: "" })
  expect(await probe("0.0.0.0")).toEqual({ status: 1, output: expect.stringMatching(/127\.0\.0\.1.*ECONNREFUSED/) })
  rig.launcher.kill("SIGSTOP")
  expect(await probe("127.0.0.2")).toEqual({ status: 1, output: expect.stringContaining("ETIMEDOUT") })
})

describe("Sentry", () => {
  /** A local receiver. With no `status` it never answers. */
  async function receiver(status) {
    const port = await freePort()
    const bodies = []
    const server = createServer(async (request, response) => {
      bodies.push(await text(request))
      if (status) response.writeHead(status).end("{}")
    })
    await once(server.listen(port, "127.0.0.1"), "listening")
    onTestFinished(() => server.close().closeAllConnections())
    const events = () => bodies.map((body) => JSON.parse(body.split("\n")[2]))
    return { env: { SENTRY_DSN: `http://key@127.0.0.1:${port}/1` }, bodies, events }
  }

  test("gets a crash loop and a health-check kill, with no token and no runner output", async ({ rig }) => {
    const sentry = await receiver(200)
    const entries = [
      await rig.entry({ prelude: "console.error('customer data'); process.exit(3)" }),
      await rig.entry({ type: "python", healthStatus: 500, clings: true }),
    ]
    const NODE_OPTIONS = "--disallow-code-generation-from-strings --disable-proto=throw"
    await rig.launch({
      entries,
      env: { ...sentry.env, ...QUICK_CHECKS, NODE_OPTIONS, N8N_VERSION: "1.2.3", DEPLOYMENT_NAME: "eu" },
    })
    rig.broker.submit("javascript")
    rig.broker.submit("python")
    await until("two events", () => sentry.bodies.length === 2)
    const common = { level: "error", release: "1.2.3", environment: "unknown", server_name: "eu" }
    expect(sentry.events().sort((a, b) => a.message.localeCompare(b.message))).toMatchObject([
      { ...common, message: "Runner is in a crash loop (exit code 3)", tags: { runner_type: "javascript" } },
      { ...common, message: "Unresponsive runner process was terminated", tags: { runner_type: "python" } },
    ])
    for (const secret of ["customer", rig.broker.authToken, ...rig.broker.grants])
      expect(sentry.bodies.join()).not.toContain(secret)
  })

  test.for([200, undefined])(
    "gets a fatal error before the exit, which an answer of %s does not hold up",
    async (status, { rig }) => {
      const sentry = await receiver(status)
      await rig.launch({ env: { ...sentry.env, N8N_RUNNERS_LAUNCHER_HEALTH_CHECK_PORT: String(rig.broker.port) } })
      expect(await rig.exit()).toBe(1)
      expect(sentry.events()).toMatchObject([{ level: "fatal", message: expect.stringContaining("in use") }])
    },
  )

  test.for([
    ["a receiver that fails", async () => (await receiver(500)).env, /WARN .*Sentry \(HTTP 500\)/],
    [
      "no receiver",
      async () => ({ SENTRY_DSN: `http://key@127.0.0.1:${await freePort()}/1` }),
      /WARN .*Sentry \(ECONNREFUSED\)/,
    ],
    ["a malformed DSN", () => ({ SENTRY_DSN: "hunter2" }), /WARN .*SENTRY_DSN is not valid/],
  ])("%s costs a warning and nothing else", async ([, envOf, warning], { rig }) => {
    await rig.launch({
      entries: [await rig.entry({ healthStatus: 500, clings: true })],
      env: { ...(await envOf()), ...QUICK_CHECKS },
    })
    await rig.serve()
    await rig.logged(warning)
    await rig.offer()
    expect((await rig.serve("javascript", { n: 1 })).doubled).toBe(2)
  })
})
