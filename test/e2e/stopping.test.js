import { once } from "node:events"
import { connect } from "node:net"
import { expect } from "vitest"
import { childrenOf, isAlive, until } from "../../scripts/lib/processes.mjs"
import { MAIN } from "../../scripts/lib/project.mjs"
import { AS_PID_1, HAS_NAMESPACES } from "../support/machine.js"
import { test } from "../support/rig.js"

const nobodySurvives = (rig) => until("every runner's death", () => rig.survivors().length === 0)

test.for(["SIGTERM", "SIGHUP"])(
  "%s lets the task in flight finish, and spares the runner's children",
  async (signal, { rig }) => {
    await rig.launch({ entries: [await rig.entry({ forks: true })] })
    const task = rig.broker.submit("javascript", { n: 2, takesMs: 800 })
    await until("the task to start", () => task.state === "running")
    rig.launcher.kill(signal)
    expect(JSON.parse((await rig.answer("/readyz", 503)).body).status).toBe("stopping")
    await until("the runner's signal", () => rig.diary("SIGTERM").length)
    expect((await rig.get("/healthz")).status).toBe(200)
    expect(rig.survivors()).toHaveLength(2)
    await rig.broker.drain()
    expect(task.result.doubled).toBe(4)
    expect(await rig.exit()).toBe(0)
    expect(rig.diary("SIGTERM")).toHaveLength(1)
    expect(rig.output.all).not.toMatch(/WARN|ERROR/)
    await nobodySurvives(rig)
  },
)

test("a task that arrives after SIGTERM is served by a runner that is left to boot", async ({ rig }) => {
  await rig.launch({ entries: [await rig.entry({ bootMs: 600 })] })
  await rig.offer()
  rig.launcher.kill("SIGTERM")
  await rig.logged(/Stopping on SIGTERM/)
  await rig.serve()
  expect(rig.diary("SIGTERM")).toEqual([])
  await rig.broker.drain()
  expect(await rig.exit()).toBe(0)
  expect(rig.diary()).toHaveLength(1)
})

test.for(["the deadline", "a second signal"])(
  "%s kills the runner's group, with exit code 1",
  async (cause, { rig }) => {
    const env = { N8N_RUNNERS_LAUNCHER_GRACEFUL_SHUTDOWN_TIMEOUT: cause === "the deadline" ? "1" : undefined }
    await rig.launch({ entries: [await rig.entry({ clings: true, forks: true })], env })
    await rig.serve()
    rig.launcher.kill("SIGTERM")
    await until("the runner's signal", () => rig.diary("SIGTERM").length)
    if (cause === "a second signal") rig.launcher.kill("SIGINT")
    expect(await rig.exit()).toBe(1)
    expect(isAlive(rig.diary()[0].pid)).toBe(false)
    await nobodySurvives(rig)
  },
)

test("a half-sent request does not hold up the exit", async ({ rig }) => {
  await rig.launch()
  await rig.offer()
  const socket = connect(rig.healthPort, "127.0.0.1").on("error", () => {})
  await once(socket, "connect")
  socket.write("GET /healthz HTTP/1.1\r\n")
  rig.launcher.kill("SIGINT")
  expect(await rig.exit()).toBe(0)
})

test("SIGKILL on the launcher leaves no runner, no child and no watchdog", async ({ rig }) => {
  await rig.launch({ entries: [await rig.entry({ clings: true, forks: true })] })
  await rig.serve()
  const children = childrenOf(rig.launcher.pid)
  expect(children).toHaveLength(2)
  expect(rig.survivors()).toHaveLength(2)
  rig.launcher.kill("SIGKILL")
  await nobodySurvives(rig)
  await until("the watchdog's end", () => !children.some(isAlive))
})

test("after an idle exit the group is swept and the launcher has no child", async ({ rig }) => {
  await rig.launch({ entries: [await rig.entry({ forks: true })] })
  await rig.serve()
  await rig.offer()
  await nobodySurvives(rig)
  expect(childrenOf(rig.launcher.pid)).toEqual([])
})

test.runIf(HAS_NAMESPACES)("as PID 1 it serves without a watchdog, and drains on SIGTERM", async ({ rig }) => {
  await rig.launch({ command: [...AS_PID_1, process.execPath, MAIN], entries: [await rig.entry({ idleMs: 60_000 })] })
  await rig.serve()
  const [pid] = childrenOf(rig.launcher.pid)
  expect(childrenOf(pid)).toHaveLength(1)
  process.kill(pid, "SIGTERM")
  await until("the runner's signal", () => rig.diary("SIGTERM").length)
  await rig.broker.drain()
  expect(await rig.exit()).toBe(0)
})
