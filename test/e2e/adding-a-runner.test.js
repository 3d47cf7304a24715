import { expect } from "vitest"
import { sleep, until } from "../../scripts/lib/processes.mjs"
import { test } from "../support/rig.js"

test.for([false, true])(
  "a task overtakes a blocked runner, whose own task finishes; the added runner leaves (older broker: %s)",
  async (older, { rig }) => {
    rig.broker.older = older
    await rig.launch({ entries: [await rig.entry({ idleMs: 60_000 })] })
    const heavy = await rig.begin({ blocksMs: 11_000 })
    await sleep(500) // Until it has the task's data, the runner is not blocked, and would accept the next task too.
    const quick = await rig.serve()
    expect(heavy.state).toBe("running")
    expect(quick.env.N8N_RUNNERS_AUTO_SHUTDOWN_TIMEOUT < 8).toBe(true)
    const { pid } = await rig.result(heavy)
    await rig.logged(new RegExp(`idle timeout\n.*pid ${quick.pid}`))
    expect(rig.survivors()).toEqual([pid])
    expect(rig.diary("SIGTERM")).toEqual([])
  },
)

test("an added runner has time to load a slow package", async ({ rig }) => {
  await rig.launch({ entries: [await rig.entry({ idleMs: 60_000, loadMs: 3200, slots: 1 })] })
  await rig.begin({ takesMs: 30_000 })
  await rig.serve()
  expect(rig.diary()).toHaveLength(2)
  expect(rig.output.stderr).toBe("")
})

test.for([-600_000, 600_000])("a step of the wall clock by %i ms has no effect", async (ms, { rig }) => {
  await rig.launch({ entries: [await rig.entry({ idleMs: 60_000, slots: 1 })], env: rig.offsetClock(0) })
  await rig.begin({ takesMs: 30_000 })
  rig.offsetClock(ms)
  await rig.serve()
  expect((await rig.get("/readyz")).status).toBe(200)
  expect(rig.output.all).toEqual(expect.not.stringContaining("have been waiting"))
})

test("ordinary traffic starts no second runner, across the renewal of its offers", async ({ rig }) => {
  await rig.launch({ entries: [await rig.entry({ idleMs: 60_000 })] })
  await rig.serve()
  await sleep(4500)
  for (let task = 0; task < 40; task++) await rig.serve().then(() => sleep(30))
  expect(rig.diary()).toHaveLength(1)
})

test("on the older broker, a task that went to a dying runner does not wait for the next task", async ({ rig }) => {
  rig.broker.older = true
  await rig.launch({ entries: [await rig.entry({ idleMs: 60_000 })] })
  const { pid } = await rig.serve()
  process.kill(pid, "SIGSTOP")
  const task = rig.broker.submit()
  expect(task.client.id).toBe(`runner-${pid}`)
  process.kill(pid, "SIGKILL")
  expect((await rig.result(task)).pid).not.toBe(pid)
})

test("SIGTERM lets the tasks of two runners finish", async ({ rig }) => {
  await rig.launch({ entries: [await rig.entry({ slots: 1 })] })
  const tasks = [await rig.begin({ takesMs: 4000 }), await rig.begin({ takesMs: 1000 })]
  rig.launcher.kill("SIGTERM")
  await until("both signals", () => rig.diary("SIGTERM").length === 2)
  await rig.broker.drain()
  expect(tasks.map(({ state }) => state)).toEqual(["done", "done"])
  expect(await rig.exit()).toBe(0)
  expect(rig.survivors()).toEqual([])
})
