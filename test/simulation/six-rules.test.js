// The simulation: random schedules of faults around any number of brokers, with six rules checked at every step.
// SCHEDULES=10000 SEED=2 npm run simulate plays more of them.
import { setImmediate as nextTurn } from "node:timers/promises"
import { expect, it, test } from "@effect/vitest"
import { Effect, Fiber, TestContext } from "effect"
import { play } from "../support/fleet/play.js"
import { schedule } from "../support/fleet/schedules.js"
import { fc } from "../support/property.js"
import { runOnQuickClock } from "../support/quickClock.js"

const numRuns = Number(process.env.SCHEDULES ?? 400)
const seed = Number(process.env.SEED ?? 7)

test(`no rule is broken in ${numRuns} schedules from seed ${seed}`, { timeout: 2000 * numRuns }, async () => {
  const seen = { Launched: 0, added: 0, CrashedServing: 0, BrokerForgotten: 0, Backlog: 0 }
  const holds = async (sample) => {
    const { fleet, breaches } = runOnQuickClock(play(sample))
    for (const { _tag, isAdded } of fleet.world.events) if (_tag in seen) seen[isAdded ? "added" : _tag]++
    await nextTurn()
    if (breaches.size > 0) throw new Error([...breaches.values()].join("\n"))
  }
  // A failure prints the seed, and the schedule shrunk to the steps that matter.
  await fc.assert(fc.asyncProperty(schedule, holds), { seed, numRuns })
  expect(
    Object.keys(seen).filter((tag) => seen[tag] < numRuns / 20),
    "what the schedules hardly reach",
  ).toEqual([])
  expect(Fiber.unsafeRoots().length, "fibers that outlive their schedule, and would fill a long run's heap").toBe(0)
})

// They run side by side, because Effect's TestClock spends most of its time waiting.
it.live("no rule is broken in ten short schedules on Effect's own TestClock", () =>
  Effect.gen(function* () {
    const short = fc
      .sample(schedule, { seed, numRuns: 60 })
      .filter(({ brokers }) => brokers <= 2)
      .slice(0, 10)
    const results = yield* Effect.forEach(
      short.map((sample) => ({
        ...sample,
        lullMs: 0,
        ending: "as it is",
        serving: sample.serving.filter(({ pauseMs }) => pauseMs < 6000),
      })),
      (sample) => Effect.provide(play(sample), TestContext.TestContext),
      { concurrency: "unbounded" },
    )
    expect(results.map(({ breaches }) => [...breaches.values()])).toEqual(Array(10).fill([]))
  }),
)
