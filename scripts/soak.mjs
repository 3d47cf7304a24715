// Usage: npm run soak -- [--cycles 1000] [--seed 1]
// Launches runner after runner while harming the broker, the connections, the runners and the clock. It exits 1 if a
// task is never served, or if a process or a descriptor is left over.
import { parseArgs } from "node:util"
import { childrenOf, memoryOf, openDescriptors, signalIfThere, sleep, until } from "./lib/processes.mjs"
import { Rig } from "./lib/rig.mjs"

const options = { cycles: { type: "string", default: "1000" }, seed: { type: "string", default: "1" } }
const [cycles, seed] = ["cycles", "seed"].map((name) => Number(parseArgs({ options }).values[name]))
if (![cycles, seed].every((value) => Number.isInteger(value) && value > 0)) {
  console.error("--cycles and --seed each take a whole number above 0.")
  process.exit(1)
}

const TYPES = ["a", "b", "c", "d"]
const WARM_UP_CYCLES = 12
/** n8n fails a task that no runner has taken by then. */
const TASK_DEADLINE_MS = 60_000
const SETTLE_MS = 4000

const rig = await Rig.create()
const { broker } = rig
const tasks = []
const victims = new Set()
let brokerAway

/** A Lehmer generator: the same harms for the same seed. */
function generator(start) {
  let state = (start * 2654435761) % 2147483647
  return () => {
    state = (state * 48271) % 2147483647
    return state / 2147483647
  }
}

async function signalRunner(task, signal, delayMs) {
  const known = rig.diary().length
  const hasEnded = () => task.state === "done" || task.state === "lost"
  const newRunner = () => rig.diary().find(({ type }, index) => index >= known && type === task.type)
  const { pid } = await until("a runner", () => newRunner() ?? hasEnded(), TASK_DEADLINE_MS)
  await sleep(delayMs)
  if (!childrenOf(rig.launcher.pid).includes(pid)) return
  victims.add(`runner-${pid}`)
  signalIfThere(pid, signal)
}

/** n8n's death takes its running tasks with it, whatever a launcher does. So the broker dies between them. */
async function killBroker(outageMs) {
  while (tasks.some(({ state }) => state === "running")) await sleep(2)
  broker.crash()
  await sleep(outageMs)
  await broker.listen()
  brokerAway = undefined
}

/** The task that follows then has to wait for the broker's 2 s and an added runner, or for the end of the block. */
async function blockRunner(type, settings) {
  const task = broker.submit(type, settings)
  tasks.push(task)
  await until("a blocking task", () => task.state !== "queued" && task.state !== "matched", TASK_DEADLINE_MS)
}

/** Each harm's share of the tasks, what it does before the task is queued, and what after. */
const HARMS = {
  "broker kills": {
    share: 0.02,
    after: (_, random) => {
      brokerAway ??= killBroker(random * 600)
      return brokerAway
    },
  },
  resets: { share: 0.06, before: (type) => broker.standingOffer(type)?.client.socket.resetAndDestroy() },
  "429s": { share: 0.06, before: (_, random) => broker.sabotage[random < 0.5 ? "auth" : "upgrade"].push(429) },
  "runner kills": { share: 0.06, after: (task, random) => signalRunner(task, "SIGKILL", random * 250) },
  "blocking tasks": { share: 0.03, before: (type) => blockRunner(type, { blocksMs: 4000 }) },
  "computing tasks": { share: 0.03, before: (type) => blockRunner(type, { computesMs: 3000 }) },
  "steps of the wall clock": {
    share: 0.04,
    after: (_, random) => rig.offsetClock(Math.round((random - 0.5) * 7_200_000)),
  },
  freezes: { share: 0.02, after: (task, random) => signalRunner(task, "SIGSTOP", random * 250) },
}
const harmsDone = Object.fromEntries(Object.keys(HARMS).map((name) => [name, 0]))

function pickHarm(random) {
  let rest = random
  for (const [name, harm] of Object.entries(HARMS)) {
    rest -= harm.share
    if (rest >= 0) continue
    harmsDone[name]++
    return harm
  }
  return {}
}

const offered = (type) => until(`an offer for ${type}`, () => broker.standingOffer(type), TASK_DEADLINE_MS)

async function drive(untilLaunches, harmful) {
  const driveType = async (type, index) => {
    const random = generator(seed * TYPES.length + index)
    while (rig.diary().length < untilLaunches) {
      await offered(type)
      const harm = harmful ? pickHarm(random()) : {}
      await harm.before?.(type, random())
      const task = broker.submit(type, { takesMs: 40 })
      tasks.push(task)
      await harm.after?.(task, random())
      // A task that is lost or late is counted at the end.
      await rig.result(task, TASK_DEADLINE_MS).catch(() => {})
    }
  }
  await Promise.all(TYPES.map(driveType))
}

async function atRest() {
  await Promise.all(TYPES.map(offered))
  await sleep(SETTLE_MS)
  return { descriptors: openDescriptors(rig.launcher.pid), ...memoryOf(rig.launcher.pid) }
}

try {
  // 429s come as a harm. At n8n's own limit, the run would be mostly waiting.
  broker.rateLimit = Number.POSITIVE_INFINITY
  await rig.launch({
    entries: await Promise.all(TYPES.map((type) => rig.entry({ type, idleMs: 80, offerMs: 10 }))),
    env: {
      ...rig.offsetClock(0),
      N8N_RUNNERS_LAUNCHER_RUNNER_CHECK_DELAY_MS: "1000",
      N8N_RUNNERS_LAUNCHER_RUNNER_CHECK_INTERVAL_MS: "300",
      N8N_RUNNERS_LAUNCHER_RUNNER_CHECK_TIMEOUT_MS: "500",
      // A freeze ends in a kill after 6 s, which is longer than a blocking task.
      N8N_RUNNERS_LAUNCHER_RUNNER_CHECK_MAX_FAILURES: "12",
      N8N_RUNNERS_LAUNCHER_MAX_RUNNERS: "2",
    },
  })
  await drive(WARM_UP_CYCLES, false)
  const start = await atRest()
  await drive(cycles, true)
  const end = await atRest()
  const left = new Set([...childrenOf(rig.launcher.pid), ...rig.survivors()]).size
  rig.launcher.kill("SIGINT")
  const exitCode = await rig.exit()

  const unserved = tasks.filter(({ state }) => state !== "done")
  const excused = unserved.filter(({ state, client }) => state === "lost" && victims.has(client.id)).length
  const added = rig.output.all.match(/one more for tasks/g)?.length ?? 0
  const both = (field, digits) => `${start[field].toFixed(digits)}, ${end[field].toFixed(digits)}`
  const figures = {
    "launch cycles": rig.diary().length,
    "added runners": added,
    tasks: tasks.length,
    ...harmsDone,
    "tasks in flight in a runner that the soak killed or froze": excused,
    "other tasks never served": unserved.length - excused,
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
    (harmsDone["blocking tasks"] > 0 && added === 0) ||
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
