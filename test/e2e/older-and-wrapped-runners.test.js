// Runners as they really are: older ones, the Python one, and those behind a script.
import { once } from "node:events"
import { createServer } from "node:http"
import { connect } from "node:net"
import { describe, expect, onTestFinished } from "vitest"
import { openDescriptors, until } from "../../scripts/lib/processes.mjs"
import { behindScript, test } from "../support/rig.js"

const OFTEN = {
  N8N_RUNNERS_LAUNCHER_RUNNER_CHECK_DELAY_MS: "1500",
  N8N_RUNNERS_LAUNCHER_RUNNER_CHECK_INTERVAL_MS: "100",
}

describe("older JavaScript runners", () => {
  test("a runner that crashes on contact loses no task, and gets one warning", async ({ rig }) => {
    await rig.launch({ entries: [await rig.entry({ crashesOnProbe: true })], env: OFTEN })
    await rig.serve("javascript", { takesMs: 2500 })
    await rig.offer()
    await rig.serve()
    expect(rig.diary()).toHaveLength(3)
    expect(rig.output.all.match(/WARN.*/g)).toEqual([expect.stringMatching(/health port.*Upgrade n8n/)])
  })

  test("a runner that outlives its broker is ended and replaced", async ({ rig }) => {
    await rig.launch({
      entries: [await rig.entry({ outlivesBroker: true, stopsOffering: true })],
      env: { N8N_RUNNERS_LAUNCHER_KEEP_WARM: "javascript" },
    })
    const { pid } = await rig.serve()
    rig.broker.crash()
    await rig.logged(/The task broker has gone/)
    expect((await rig.get("/metrics")).body).toContain('state="waiting"} 1')
    await rig.broker.listen()
    await until("its end", () => !rig.survivors().includes(pid))
    expect((await rig.serve()).pid === pid).toBe(false)
    expect(rig.diary("SIGTERM")).toMatchObject([{ pid }])
  })

  test("a runner that stops offering on SIGTERM leaves a later task to another, which is not signalled", async ({
    rig,
  }) => {
    await rig.launch({ entries: [await rig.entry({ stopsOffering: true, graceMs: 300, idleMs: 60_000 })] })
    const { pid } = await rig.serve()
    rig.launcher.kill("SIGTERM")
    await rig.offer()
    await rig.serve("javascript", { takesMs: 3000 })
    expect(rig.diary("SIGTERM")).toMatchObject([{ pid }])
    await rig.broker.drain()
    expect(await rig.exit()).toBe(0)
  })

  test.for([false, true])(
    "a task that its own clock cuts short gets a warning (stopsOffering: %s)",
    async (stopsOffering, { rig }) => {
      const keys = { "env-overrides": stopsOffering ? {} : { N8N_RUNNERS_GRACEFUL_SHUTDOWN_TIMEOUT: "1" } }
      await rig.launch({ entries: [await rig.entry({ stopsOffering, graceMs: 1000 }, keys)] })
      await rig.begin({ takesMs: 30_000 })
      rig.launcher.kill("SIGINT")
      await rig.exit()
      expect(rig.output.all.match(/WARN.*/g)).toEqual([expect.stringContaining("tasks may have been cut short")])
    },
  )
})

describe("the Python runner", () => {
  test("is explained by its stdout, which is not logged otherwise", async ({ rig }) => {
    const keys = { "env-overrides": { N8N_RUNNERS_STDLIB_ALLOW: "*,json" } }
    await rig.launch({ entries: [await rig.entry({ type: "python" }, keys)] })
    rig.broker.submit("python")
    await rig.logged(
      /exited with error: exit code 1.*stdout lines: Invalid.*STDLIB_ALLOW.*crash loop.*stdout lines: Invalid/s,
    )
    expect(rig.output.all).not.toContain("[runner:py]")
  })

  test("is not called idle when it exits 0 on a refused grant, and is backed off", async ({ rig }) => {
    await rig.launch({
      entries: [await rig.entry({ type: "python", exitMs: 200, idleMs: 15_000 })],
    })
    await rig.offer("python")
    rig.broker.sabotage.upgrade.push(403, 403, 403)
    await rig.serve("python")
    expect(rig.output.all).toMatch(/WARN .*load balancer.*crash loop/s)
    expect(rig.output.all).not.toContain("exited on idle timeout")
  })

  test("stays up after a drain, and is ended when the broker has gone", async ({ rig }) => {
    await rig.launch({ entries: [await rig.entry({ type: "python", idleMs: 60_000 })] })
    await rig.offer("python")
    rig.launcher.kill("SIGTERM")
    await rig.logged(/Stopping on SIGTERM/)
    await rig.serve("python")
    await rig.broker.drain()
    expect(await rig.exit()).toBe(0)
    expect(rig.diary("SIGTERM")).toHaveLength(1)
    expect(rig.output.stderr).toBe("")
  })
})

describe("behind a script", () => {
  test.for([
    ["with no exec", '"$@"\necho ended'],
    ["that traps the signal and leaves", 'trap "exit 0" TERM\n"$@" &\nwait'],
  ])("%s, the task in flight finishes", async ([, body], { rig }) => {
    await rig.launch({ entries: [await behindScript(rig, body)] })
    const task = await rig.begin({ n: 2, takesMs: 1500 })
    rig.launcher.kill("SIGTERM")
    expect((await rig.result(task)).doubled).toBe(4)
    await rig.broker.drain()
    expect(await rig.exit()).toBe(0)
    expect(rig.diary("SIGTERM")).toHaveLength(1)
    expect(rig.survivors()).toEqual([])
  })

  test.for([
    ["echo starting >/dev/stderr", true],
    ["echo starting >&2", false],
  ])("with %s, a remedy is needed: %s", async ([line, isNeeded], { rig }) => {
    await rig.launch({ entries: [await behindScript(rig, `${line}\nexec "$@"`)] })
    await rig.serve()
    expect(/WARN .*write >&2/.test(rig.output.all)).toBe(isNeeded)
  })
})

test("a runner that is slow to exit is not found unresponsive", async ({ rig }) => {
  await rig.launch({ entries: [await rig.entry({ exitMs: 2000 })], env: OFTEN })
  await rig.serve()
  await rig.logged(/exited on idle timeout/)
  expect(rig.output.all).not.toContain("WARN")
})

test("a stranger on the runner's port is named, and never contacted", async ({ rig }) => {
  const entry = await rig.entry()
  const port = entry["health-check-server-port"]
  let contacts = 0
  const stranger = createServer().on("connection", () => contacts++)
  await once(stranger.listen(port, "127.0.0.1"), "listening")
  onTestFinished(() => stranger.close())
  await rig.launch({ entries: [entry], env: OFTEN })
  await rig.serve("javascript", { takesMs: 2000 })
  expect(contacts).toBe(0)
  expect(rig.output.all).toMatch(new RegExp(`WARN .*port ${port}.*\n.*Started runner`))
})

test("idle connections to the launcher's port are capped and dropped, and a probe still gets through", async ({
  rig,
}) => {
  await rig.launch()
  await rig.offer()
  const before = openDescriptors(rig.launcher.pid)
  const sockets = Array.from({ length: 300 }, () =>
    connect(rig.healthPort, "127.0.0.1")
      .on("error", () => {})
      .resume(),
  )
  await until("most to be dropped", () => sockets.filter(({ destroyed }) => !destroyed).length <= 64)
  expect(openDescriptors(rig.launcher.pid) - before).toBeLessThanOrEqual(64)
  expect((await rig.get("/healthz")).status).toBe(200)
  await until("the rest to be dropped", () => sockets.every(({ destroyed }) => destroyed))
})

test.for([["python"], ["--check", "python"]])(
  "%s shows no secret that is in the wrong place",
  async (args, { rig }) => {
    const { authToken } = rig.broker
    const entries = [
      await rig.entry({ type: "python" }, { command: "/no/python main.py --key=hunter2", "KEY=hunter2": 1 }),
    ]
    await rig.launch({ entries, args, env: { N8N_RUNNERS_LAUNCHER_LOG_LEVEL: authToken } })
    expect(await rig.exit()).toBe(1)
    expect(rig.output.all).toMatch(/LOG_LEVEL.*\/no\/python \.\.\./s)
    for (const secret of ["hunter2", authToken]) expect(rig.output.all).not.toContain(secret)
  },
)
