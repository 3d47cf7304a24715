import { expect, it } from "@effect/vitest"
import { Effect } from "effect"
import { configure, entry } from "../support/host.js"
import { pass, simulate } from "../support/simulation.js"

const warm = ["javascript"]

it("a warm runner never idles out, whatever the file says, and a type that is not served gets a warning", () => {
  const { runners, env, warnings } = configure({
    env: { N8N_RUNNERS_LAUNCHER_KEEP_WARM: "javascript, js", N8N_RUNNERS_AUTO_SHUTDOWN_TIMEOUT: "5" },
    entries: [entry({ "env-overrides": { N8N_RUNNERS_AUTO_SHUTDOWN_TIMEOUT: "9" } })],
  })
  expect(runners[0].keepWarm).toBe(true)
  expect(env.N8N_RUNNERS_AUTO_SHUTDOWN_TIMEOUT).toBe("0")
  expect(warnings).toEqual([expect.stringMatching(/KEEP_WARM names "js".*javascript/)])
})

it.effect("a warm type makes no offer, and starts its runner as soon as the broker is ready", () =>
  Effect.gen(function* () {
    const world = yield* simulate({ types: ["javascript", "python"], warm, prepare: ({ broker }) => broker.goDown() })
    expect(world.processes.all).toEqual([])
    expect(world.readiness().status).toBe("not ready")
    world.broker.up = true
    yield* pass(250)
    expect(world.processes.all.map(({ type }) => type)).toEqual(warm)
    expect(world.readiness().status).toBe("ready")
    expect(world.seen("Offering").map(({ runnerType }) => runnerType)).toEqual(["python"])
  }),
)

it.effect("a warm runner is replaced when it dies, with back-off, and when it is unresponsive", () =>
  Effect.gen(function* () {
    const { processes, readiness } = yield* simulate({ warm })
    for (const backOffMs of [250, 500, 1000]) {
      processes.living()[0].end(1)
      yield* Effect.zipRight(pass(), pass(backOffMs))
    }
    expect(readiness().status).toBe("not ready")
    processes.living()[0].healthy = false
    yield* pass(63_270)
    expect(processes.all.map(({ startedAt }) => startedAt)).toEqual([0, 250, 750, 1750, 64_770])
    expect(readiness().status).toBe("ready")
  }),
)

it.effect("a warm runner that keeps exiting cleanly is restarted, but not in a tight loop", () =>
  Effect.gen(function* () {
    const { processes } = yield* simulate({ warm })
    for (let step = 0; step < 4; step++) {
      yield* pass(100)
      processes.living()[0].end(0)
      yield* pass(1000)
    }
    expect(processes.all.map(({ startedAt }) => startedAt)).toEqual([0, 1100, 2200, 3300, 4400])
  }),
)

it.effect("while stopping, a warm runner gets one SIGTERM, and an offer takes its place", () =>
  Effect.gen(function* () {
    const world = yield* simulate({ warm })
    yield* world.signal("SIGTERM")
    yield* pass(150)
    world.processes.all[0].end(0)
    yield* pass(250)
    expect(world.processes.all).toMatchObject([{ signals: ["SIGTERM"] }])
    expect(world.broker.offer()).toMatchObject({})
    world.broker.goDown()
    yield* pass()
    expect(world.exitCode()).toBe(0)
  }),
)

it.effect("a warm runner that is still asking for its grant stops at once, since no task is waiting", () =>
  Effect.gen(function* () {
    const world = yield* simulate({ warm, prepare: ({ broker }) => broker.faults.auth.push("wrong-token") })
    yield* world.signal("SIGTERM")
    expect(world.exitCode()).toBe(0)
    expect(world.processes.all).toEqual([])
  }),
)

it.effect("a warm runner that is started during a drain has the usual idle timeout, and leaves by it", () =>
  Effect.gen(function* () {
    const world = yield* simulate({ warm, keys: { "env-overrides": { N8N_RUNNERS_AUTO_SHUTDOWN_TIMEOUT: "9" } } })
    yield* Effect.zipRight(world.signal("SIGTERM"), pass(150))
    world.processes.all[0].end(0)
    yield* pass()
    const late = yield* world.launch()
    expect(late.runner.env.get("N8N_RUNNERS_AUTO_SHUTDOWN_TIMEOUT").value).toBe("9")
    yield* pass(9000)
    late.end(0)
    yield* pass(41_000)
    expect(world.seen("RunEnded")[1].run.ending).toBe("idle")
    expect(world.exitCode()).toBe(0)
  }),
)
