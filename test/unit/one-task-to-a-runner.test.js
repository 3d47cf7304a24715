import { expect } from "vitest"
import { withFurtherRemedies } from "../support/manual.js"
import { it } from "../support/quickClock.js"
import { pass, simulate, warningsOf } from "../support/simulation.js"

const apart = (limit) => ({ "max-runners": limit, "env-overrides": { N8N_RUNNERS_MAX_CONCURRENCY: "1" } })

/** Queues so many tasks. Each runner boots in `bootMs`, takes one of them 250 ms later, and keeps it. */
function* serveOneByOne(world, tasks, bootMs, forMs) {
  let left = tasks
  Object.assign(world.processes.habits, { up: false, busy: true })
  world.broker.submit()
  for (let now = 0; now < forMs; now += 50) {
    for (const runner of world.processes.living()) {
      runner.up = now - runner.startedAt >= bootMs
      if (runner.hasTask || now - runner.startedAt < bootMs + 250) continue
      runner.hasTask = true
      if (--left === 0) world.broker.waiting.clear()
    }
    yield* pass(50)
  }
}

for (const [runners, bootMs] of [
  [4, 1500],
  [4, 4000],
  [12, 100],
]) {
  it(`the log does not warn while ${runners} runners are added one by one, each in ${bootMs} ms`, function* () {
    const world = yield* simulate({ keys: apart(runners) })
    yield* serveOneByOne(world, runners, bootMs, 40_000)
    expect(world.processes.all).toHaveLength(runners)
    expect(world.seen("Backlog").at(-1).ageMs).toBeGreaterThan(5000)
    expect(warningsOf(world)).toEqual([])
  })
}

it("the log warns once tasks wait at the limit", function* () {
  const world = yield* simulate({ keys: apart(4) })
  yield* serveOneByOne(world, 5, 1500, 15_000)
  expect(warningsOf(world)).toEqual([expect.stringMatching(/limit of 4 runners/)])
})

for (const bootMs of [4000, 8000, 9500]) {
  it(`the log warns before tasks have waited for 30 s, even while runners are added, each in ${bootMs} ms`, function* () {
    const world = yield* simulate({ keys: apart(20) })
    yield* serveOneByOne(world, 20, bootMs, 30_000)
    expect(warningsOf(world)[0]).toMatch(/Tasks have been waiting/)
  })
}

for (const [setUp, type, keys, pointers] of [
  ["a shared runner", "javascript", {}, 1],
  ["a runner with one task", "javascript", apart(4), 0],
  ["a Python runner", "python", {}, 0],
]) {
  it(`of the warnings of ${setUp} that hangs and crashes, ${pointers} point to one task to a runner`, function* () {
    const world = yield* simulate({ types: [type], keys })
    const runner = yield* world.launch(type)
    runner.healthy = false
    yield* pass(15_000)
    runner.show("out-of-heap")
    runner.end(134)
    yield* pass(100)
    const warnings = warningsOf(world).filter((line) => /Health check|has crashed/.test(line))
    expect(warnings).toHaveLength(2)
    expect(warnings.filter((line) => /max-runners.*MAX_CONCURRENCY/.test(line))).toHaveLength(pointers)
    expect(withFurtherRemedies(warnings[0])).toContain("#give-each-task-a-runner-of-its-own")
  })
}
