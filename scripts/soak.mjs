// Usage: npm run soak -- [--cycles 1000] [--seed 1] [--brokers]
// Launches runner after runner while harming the broker, the connections, the runners and the clock. With --brokers,
// which needs root, brokers also join, leave, change address and die. It exits 1 if a task is never served, if a
// stranger gets the token, or if a process or a descriptor is left over.
import { join } from "node:path"
import { parseArgs } from "node:util"
import { childrenOf, memoryOf, openDescriptors, sleep } from "./lib/processes.mjs"
import { Rig } from "./lib/rig.mjs"
import { DOOM, Soak } from "./soak/harms.mjs"
import { changingBrokers, oneBroker } from "./soak/scenes.mjs"

const { values } = parseArgs({
  options: {
    cycles: { type: "string", default: "1000" },
    seed: { type: "string", default: "1" },
    brokers: { type: "boolean" },
  },
})
const cycles = Number(values.cycles)
const seed = Number(values.seed)
if (![cycles, seed].every((value) => Number.isInteger(value) && value > 0)) {
  console.error("--cycles and --seed each take a whole number above 0.")
  process.exit(1)
}

const WARM_UP_CYCLES = 12
const SETTLE_MS = 4000

const rig = await Rig.create()
const soak = new Soak(rig)
const { tasks, victims, counts } = soak
const scene = (values.brokers ? changingBrokers : oneBroker)(soak, seed)

async function atRestAfter(launches, harmful) {
  await scene.drive(() => rig.diary().length >= launches, harmful)
  await scene.rest()
  await sleep(SETTLE_MS)
  return { descriptors: openDescriptors(rig.launcher.pid), ...memoryOf(rig.launcher.pid) }
}

try {
  // 429s come as a harm. At n8n's own limit, the run would be mostly waiting.
  rig.broker.rateLimit = Number.POSITIVE_INFINITY
  const doom = join(rig.folder, DOOM)
  // The last type runs one task to a runner.
  const keysOf = (type) =>
    type === scene.types.at(-1) ? { "env-overrides": { N8N_RUNNERS_MAX_CONCURRENCY: "1" } } : {}
  await scene.launch({
    entries: await Promise.all(
      // Every second type has the preload.
      scene.types.map((type, index) =>
        rig[index % 2 ? "entry" : "preloadedEntry"]({ type, idleMs: 80, offerMs: 10, doom }, keysOf(type)),
      ),
    ),
    env: {
      ...rig.offsetClock(0),
      N8N_RUNNERS_LAUNCHER_RUNNER_CHECK_DELAY_MS: "1000",
      N8N_RUNNERS_LAUNCHER_RUNNER_CHECK_INTERVAL_MS: "300",
      N8N_RUNNERS_LAUNCHER_RUNNER_CHECK_TIMEOUT_MS: "500",
      // A freeze ends in a kill after 6 s, which is longer than a blocking task.
      N8N_RUNNERS_LAUNCHER_RUNNER_CHECK_MAX_FAILURES: "12",
      // A connection that leads nowhere is given up after 5 s or more, which is longer than a stall.
      N8N_RUNNERS_LAUNCHER_BROKER_PING_INTERVAL_MS: "2500",
      N8N_RUNNERS_LAUNCHER_MAX_RUNNERS: "2",
    },
  })
  const start = await atRestAfter(WARM_UP_CYCLES, false)
  const end = await atRestAfter(cycles, true)
  const left = new Set([...childrenOf(rig.launcher.pid), ...rig.survivors()]).size
  rig.launcher.kill("SIGINT")
  const exitCode = await rig.exit()

  const unserved = tasks.filter(({ state, settings }) => state !== "done" && !(state === "failed" && settings.mistake))
  const excused = unserved.filter(({ state, client }) => state === "lost" && victims.has(client.id)).length
  const added = rig.output.all.match(/one more for tasks/g)?.length ?? 0
  const both = (field, digits) => `${start[field].toFixed(digits)}, ${end[field].toFixed(digits)}`
  const figures = {
    "launch cycles": rig.diary().length,
    "added runners": added,
    tasks: tasks.length,
    ...counts,
    "tasks in flight in a runner that the soak harmed": excused,
    "other tasks never served": unserved.length - excused,
    ...(values.brokers && {
      "grants from the next owner of an address": soak.strangers.flatMap(({ grants }) => grants).length,
    }),
    "processes left": left,
    "open descriptors at start, end": both("descriptors", 0),
    "resident MiB at start, end": both("resident", 1),
    "private MiB at start, end": both("anonymous", 1),
    "exit code": exitCode,
  }
  console.log(`Node ${process.versions.node}, seed ${seed}`)
  for (const [name, value] of Object.entries(figures)) console.log(`${name.padEnd(60)}${value}`)
  if (
    unserved.length > excused ||
    (counts["blocking tasks"] > 0 && added < counts["blocking tasks"] / 2) ||
    soak.strangers.some(({ grants }) => grants.length > 0) ||
    left > 0 ||
    end.descriptors > start.descriptors ||
    exitCode !== 0
  ) {
    throw new Error("The soak has failed")
  }
} catch (error) {
  console.error(rig.output?.all.slice(-4000), error)
  process.exitCode = 1
} finally {
  rig.close()
}
