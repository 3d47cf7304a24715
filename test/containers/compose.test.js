import { afterEach, describe, expect, test } from "vitest"
import { sleep, until } from "../../scripts/lib/processes.mjs"
import { Compose, Editor, follow, logged, logOf, podman, ZONE } from "../support/containers.js"

const LAUNCHER = "test-launcher-1"
const editor = new Editor()
let compose
afterEach((context) => compose.clear(context))

/** Until n8n listens, the launcher rightly says that it can't reach it. */
const troublesIn = (log) => (log.match(/.*(WARN|ERROR).*/g) ?? []).filter((line) => !line.includes("Task broker at"))

test("compose.yaml serves a Code node, is healthy, and finishes a task in flight on its way down", async () => {
  compose = new Compose("compose.yaml", ["n8n"])
  await compose.up()
  await editor.publish()
  expect(await editor.call("double", { n: 21, zone: 1 })).toEqual({ doubled: 42, zone: ZONE })
  await podman("healthcheck", "run", LAUNCHER)
  expect(await podman("inspect", "--format={{.State.Health.Status}}", LAUNCHER)).toBe("healthy")

  const ends = [await follow(LAUNCHER), await follow("test-n8n-1")]
  const answer = editor.call("double", { n: 2, ms: 8000 }).then((body) => ({ ...body, at: Date.now() }))
  await sleep(1000)
  await compose.run("down")
  const [launcher, n8n] = await Promise.all(ends.map((end) => end()))
  const { doubled, at } = await answer
  expect(doubled).toBe(4)
  expect(launcher.code).toBe(0)
  expect(n8n.code).toBe(0)
  expect(troublesIn(launcher.log)).toEqual([])
  const [, signalledAt] = /(.{19}) INFO .*Stopping on SIGINT/.exec(launcher.log)
  expect(Date.parse(`${signalledAt} UTC`)).toBeLessThan(at)
})

describe("with a user's depends_on", () => {
  const withDependsOn = async (keys) => {
    compose = new Compose("compose.yaml", ["n8n"], {
      launcher: { depends_on: ["n8n"], stop_grace_period: "10s", ...keys },
    })
    await compose.up()
    await logged(LAUNCHER, /offer to be accepted/)
  }
  const stop = async () => {
    const end = await follow(LAUNCHER)
    await compose.run("stop")
    return end()
  }

  test("on SIGTERM the launcher says what it waits for, before it is killed", async () => {
    await withDependsOn({ stop_signal: "SIGTERM" })
    expect(await stop()).toEqual({
      code: 137,
      log: expect.stringMatching(/Waiting for n8n to stop.*depends_on.*stop_signal: SIGINT/),
    })
  })

  test("stop_signal: SIGINT ends it in order, and with a grace period its task in flight too", async () => {
    await withDependsOn({ stop_signal: "SIGINT", stop_grace_period: "60s" })
    await editor.publish()
    await editor.call("double", { n: 0 })
    const answer = editor.call("double", { n: 2, ms: 8000 })
    await sleep(1000)
    const { code, log } = await stop()
    expect(code).toBe(0)
    expect(await answer).toEqual({ doubled: 4 })
    expect(troublesIn(log)).toEqual([])
  })
})

test("compose.queue.yaml goes from two workers to three and to one, and no execution fails", async () => {
  compose = new Compose("compose.queue.yaml", ["main", "worker"])
  await compose.up()
  await editor.publish()
  const worker = (n) => `test-worker-${n}`
  // Without that flag, Compose 5 on Podman 4.3 replaces every container, though none has changed.
  const scaleTo = (count) => compose.up("--no-recreate", "--scale", `worker=${count}`)
  for (const n of [1, 2]) await logged(worker(n), /worker is now ready/)

  const answers = []
  const stream = setInterval(() => {
    const n = answers.length
    answers.push(editor.call(n % 2 ? "later" : "double", { n, ms: 300, zone: 1 }).catch(String))
  }, 700)
  try {
    await scaleTo(3)
    for (const n of [1, 2, 3]) await logged(worker(n), /Worker finished execution/)
    const ends = [await follow(worker(2)), await follow(worker(3))]
    await scaleTo(1)
    expect((await Promise.all(ends.map((end) => end()))).map(({ code }) => code)).toEqual([0, 0])
    await logged(LAUNCHER, /forgotten.*forgotten/s)
    const sent = answers.length
    await until("a few more executions", () => answers.length > sent + 4)
  } finally {
    clearInterval(stream)
  }
  expect(await Promise.all(answers)).toEqual(answers.map((_, n) => ({ doubled: 2 * n, zone: ZONE })))
  expect(troublesIn(await logOf(LAUNCHER))).toEqual([])
})
