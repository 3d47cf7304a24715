// What can happen around a launcher, and the random schedules that are made of it.
import { fc } from "../property.js"
import { NAMES } from "./Fleet.js"

const FAULTS = ["refused", "reset", "hang", "rate-limited", "server-error", "wrong-token", "garbled", "closed"]

/** Runners that open their port, print anything, and never connect. */
const FLAWS = [
  { prints: "out-of-heap", code: 134, livesMs: 400 },
  { prints: "task-code", code: 1, livesMs: 400 },
  { prints: "out-of-heap", code: 134, livesMs: 2000 },
  { prints: "task-code", code: 1, livesMs: 12_000 },
  { prints: "idle", code: 1, livesMs: 6000 },
  { prints: "hung-up", code: 1, livesMs: 400 },
  { code: 0, livesMs: 400 },
  { code: 1, livesMs: 0 },
]
const CRASHES = ["task-code", "out-of-heap", ""]

const runnerOf = (fleet, worker, { type, variant }) =>
  fleet.livingAt(fleet.labelOf(worker), type).at(variant % 2 ? 0 : -1)
const workingConnections = ({ connections }) => [...connections].filter(({ leadsNowhere }) => !leadsNowhere)
const connectionOf = (worker, { variant }) => workingConnections(worker).at(variant % 2 ? 0 : -1)
const others = (fleet, worker) => fleet.workers.filter((other) => other !== worker)

/** Queues a task once a runner has had the time to boot for the last one. */
function queueBehind({ time, bootMs }, worker, type) {
  time.after(worker.oldestTask(type) ? bootMs + 400 : 0, () => worker.queue(type))
}

function leave(fleet, worker, staggerMs) {
  fleet.unlist(worker)
  worker.die("closed", { staggerMs })
}

function setName(fleet, name, trouble) {
  Object.assign(fleet.names.get(name), { trouble, troubledAt: fleet.time.now() })
  fleet.publish()
}

const TRAFFIC = {
  task: (_, worker, { type }) => worker.queue(type),
  tasksElsewhere: (fleet, worker, { type }) => {
    for (const other of others(fleet, worker)) other.queue(type)
  },
  blockingTask: (fleet, worker, { type, variant }) => {
    worker.queue(type, { blocksMs: [3000, 45_000][variant % 2], computes: variant > 3 })
    queueBehind(fleet, worker, type)
  },
  /** More tasks at once than two runners hold, each of which computes. */
  burst: (_, worker, { type }) => {
    for (let count = 0; count < 6; count++) worker.queue(type, { blocksMs: 3000, computes: true })
  },
  crashingTask: (_, worker, { type, variant }) => worker.queue(type, { crashes: CRASHES[variant % 3] }),
  /** Each of a dozen comes soon after the last has crashed its runner. */
  crashAfterCrash: ({ time, bootMs }, worker, { type, variant }) => {
    const gapMs = bootMs + 450
    for (let count = 0; count < 12; count++)
      time.after(count * gapMs, () => worker.queue(type, { crashes: CRASHES[variant % 3] }))
  },
  /** A lasting backlog at every other worker, each of whose runners crashes, and then one task here. */
  crashesElsewhere: (fleet, worker, { type }) => {
    for (const other of others(fleet, worker).slice(0, 4))
      for (let count = 0; count < 40; count++) other.queue(type, { crashes: "task-code" })
    fleet.time.after(1000, () => worker.queue(type))
  },
  /** A task is offered to a runner in its last moment. */
  taskForDyingRunner: (fleet, worker, step) => {
    worker.queue(step.type)
    fleet.time.after(fleet.bootMs + 1000, () => {
      const life = runnerOf(fleet, worker, step)
      if (!life?.hasOffer) return
      life.block(1)
      worker.queue(step.type)
      life.crash("task-code")
    })
  },
  /** Only the runners that are added for this backlog can't start. */
  addedRunnersFail: (fleet, worker, { type, variant }) => {
    worker.queue(type, { blocksMs: 4 * fleet.bootMs + 10_000 })
    queueBehind(fleet, worker, type)
    fleet.time.after(500, () => fleet.flaws.set(type, FLAWS[variant % 2]))
    fleet.time.after(5 * fleet.bootMs + 12_000, () => fleet.flaws.clear())
  },
  breakRunners: ({ flaws }, worker, { type, variant }) => {
    flaws.set(type, FLAWS[variant])
    worker.queue(type)
  },
  listAgain: (fleet, worker) => fleet.list(worker),
  unlist: (fleet, worker) => fleet.unlist(worker),
  join: (fleet, _, { variant }) => fleet.hasList && fleet.join(NAMES[variant % 2]),
  nameFails: (fleet, worker, { variant }) => setName(fleet, worker.name, ["fail", "hang"][variant % 2]),
  nameHeals: (fleet, worker) => setName(fleet, worker.name, undefined),
  changeBoots: (fleet, _, { variant }) => Object.assign(fleet, { bootMs: [300, 1200, 8000][variant % 3] }),
  install: ({ world, flaws }) => {
    world.processes.missing.clear()
    flaws.clear()
  },
  uninstall: ({ world }, _, { type }) => world.processes.missing.add(type),
  /** Enough workers to fill every place in the boot queue hang on their grants, and each has a task. */
  othersHang: (fleet, worker, step) => {
    for (const other of others(fleet, worker).slice(0, fleet.world.processes.cores)) {
      harm(fleet, other, { action: "hangOnGrants" })
      other.queue(step.type)
    }
  },
}

/** Each of these is a trouble of that one worker's. */
const HARMS = {
  oneFault: (_, worker, step) => {
    worker.faults[["health", "auth", "connect"][step.worker % 3]].push(FAULTS[step.variant])
    worker.hasRefused ||= FAULTS[step.variant] === "refused"
  },
  hangOnGrants: (_, { lasting }) => Object.assign(lasting, { auth: "hang" }),
  failGrants: (_, { lasting }) => Object.assign(lasting, { auth: "server-error" }),
  slowGrants: (_, worker, { variant }) => Object.assign(worker, { grantMs: [300, 2000][variant % 2] }),
  hang: (_, { lasting }) => Object.assign(lasting, { health: "hang", auth: "hang", connect: "hang" }),
  cut: (_, worker, step) => connectionOf(worker, step)?.break(step.variant > 3 ? "silent" : "closed"),
  cutOff: (_, worker) => worker.cutOff(),
  stall: (_, worker, { variant }) => worker.up && worker.stall([2000, 4900][variant % 2]),
  /** It stalls just before a runner that is idle from now on leaves. */
  stallAtIdleExit: (fleet, worker, { type }) => {
    worker.queue(type)
    fleet.time.after(4500, () => harm(fleet, worker, { action: "stall", variant: 1 }))
  },
  /** A task comes as the runner leaves, and the launcher hears of it 3 s late. */
  lateAcceptance: (fleet, worker, step) => {
    worker.queue(step.type)
    fleet.time.after(fleet.bootMs + 1000, () => {
      const life = runnerOf(fleet, worker, step)
      const onLeaving = () => {
        harm(fleet, worker, { action: "delayMessages" })
        worker.queue(step.type)
      }
      if (life) Object.assign(life, { exitMs: 800, onLeaving })
    })
  },
  delayMessages: (_, worker) => worker.delayMessages(3000),
  /** An acceptance is lost with the launcher's connection. */
  cutDuringAcceptance: (_, worker, { type }) => {
    worker.delayMessages(100)
    worker.queue(type)
    for (const connection of workingConnections(worker)) connection.break("closed")
  },
  hangOnRunners: (_, worker, { type }) => {
    worker.hangsOnRunners = true
    worker.queue(type)
  },
  /** Again and again, the launcher's pings go unanswered and its runners' connections survive. Tasks then fill them. */
  silences: (fleet, worker, { type }) => {
    for (let round = 0; round < 4; round++) {
      const startMs = round * (fleet.bootMs + 5000)
      fleet.time.after(startMs, () => harm(fleet, worker, { action: "silence" }))
      fleet.time.after(startMs + 1000, () => {
        for (let count = 0; count <= round + 1; count++)
          fleet.time.after(300 * count, () => worker.queue(type, { blocksMs: fleet.bootMs + 3500 }))
      })
    }
  },
  silence: (_, worker) => {
    for (const connection of workingConnections(worker)) connection.break("silent")
  },
  flap: (_, worker, { variant }) => {
    worker.habit = variant > 1 ? "drops" : "drains"
    for (const connection of workingConnections(worker)) connection.break("closed")
  },
  drain: ({ time }, worker, { variant }) => {
    if (!worker.up) return
    worker.drain()
    time.after([100, 8000][variant % 2], () => worker.isDraining && worker.die("going-away"))
  },
  /** The launcher and the runners learn of it in either order. */
  die: (_, worker, { variant }) => worker.die("closed", variant % 2 ? { staggerMs: 30, runnersMs: 0 } : {}),
  /** Its runners stay up, and ignore SIGTERM. */
  dieUnnoticed: (_, worker) => {
    for (const life of worker.runners) life.isStubborn = true
    worker.die("closed")
  },
  /** Only the launcher loses it, and no name gives it any more. */
  unlistAndCut: (fleet, worker) => {
    fleet.unlist(worker)
    for (const connection of workingConnections(worker)) connection.break("closed")
  },
  leave: (fleet, worker) => leave(fleet, worker, 0),
  /** As under Docker, where the name of a service that has stopped gives SERVFAIL. */
  serviceStops: (fleet, worker, { variant }) => {
    setName(fleet, worker.name, ["fail", "hang"][variant % 2])
    for (const each of fleet.workers.filter(({ name }) => name === worker.name)) harm(fleet, each, { action: "leave" })
  },
  changeAddress: (fleet, worker) => {
    leave(fleet, worker, 0)
    if (fleet.hasList) fleet.join(worker.name)
  },
  /** A stranger gets its address, while the launcher finds its connections dead one by one. */
  newOwner: (fleet, worker, { variant }) => {
    // An address can't have two live owners, so only its present one can pass it on.
    if (!fleet.hasList || fleet.ownerOf(fleet.labelOf(worker)) !== worker) return
    leave(fleet, worker, [0, 1000][variant % 2])
    fleet.start("stranger", worker.host)
  },
  heal: (fleet, worker) => {
    if (worker.isDraining) worker.die("going-away")
    const up = fleet.ownerOf(fleet.labelOf(worker)) === worker
    Object.assign(worker, {
      up,
      habit: undefined,
      grantMs: 0,
      hangsOnRunners: false,
      lasting: {},
      faults: { health: [], auth: [], connect: [] },
    })
  },
  channelBreaks: (...args) => runnerOf(...args)?.losePreload(),
  runnerLeaves: (...args) => runnerOf(...args)?.end("itself", 0),
  runnerFails: (...args) => runnerOf(...args)?.end("itself", 1),
  runnerKilled: (...args) => runnerOf(...args)?.end("outside", null, "SIGKILL"),
  runnerFreezes: (...args) => {
    const life = runnerOf(...args)
    life?.block(1)
    if (life) life.runner.healthy = false
  },
}

function harm(fleet, worker, step) {
  worker.harmedAt = fleet.time.now()
  worker.troubledAt = fleet.time.now()
  HARMS[step.action](fleet, worker, step)
}

export function take(fleet, step) {
  const worker = fleet.workers[step.worker % fleet.workers.length]
  if (step.action in HARMS) harm(fleet, worker, step)
  else TRAFFIC[step.action](fleet, worker, step)
}

/** The first choice is the simplest, toward which a failure shrinks. */
const weighted = (weights) => fc.constantFrom(...weights.flatMap(([value, weight]) => Array(weight).fill(value)))

const action = weighted([
  ["task", 10],
  ["tasksElsewhere", 4],
  ["blockingTask", 3],
  ["heal", 4],
  ["install", 3],
  ["taskForDyingRunner", 2],
  ["crashesElsewhere", 1],
  ["addedRunnersFail", 1],
  ["nameHeals", 1],
  ["unlist", 1],
  ...Object.keys({ ...TRAFFIC, ...HARMS }).map((name) => [name, 1]),
])

const steps = (maxLength, pauses) =>
  fc.array(
    fc.record({
      action,
      worker: fc.nat(5),
      type: weighted([
        ["javascript", 3],
        ["python", 1],
      ]),
      variant: fc.nat(7),
      // With no pause, the next step lands before the launcher has seen this one.
      pauseMs: weighted([[0, 3], [undefined, 3], [60, 3], [300, 4], [1200, 6], ...pauses]),
    }),
    { maxLength, size: "max" },
  )

const signal = fc.constantFrom("SIGTERM", "SIGHUP", "SIGINT")

export const schedule = fc.record({
  /** 0 is the single broker of the settings. */
  brokers: weighted([
    [0, 12],
    [1, 4],
    [2, 12],
    [3, 10],
    [4, 8],
    [6, 3],
    [18, 1],
  ]),
  types: fc.constantFrom(["javascript"], ["javascript", "python"]),
  warm: weighted([
    [[], 4],
    [["javascript"], 1],
  ]),
  limit: fc.constantFrom(2, 1, 4),
  isOlder: fc.boolean(),
  /** Whether the JavaScript runners get the preload. */
  preload: fc.boolean(),
  /** What the kernel makes of a runner's connection. */
  kernel: weighted([
    ["shows", 6],
    ["can't say", 1],
    ["denies", 1],
  ]),
  /** The tasks that one runner takes at a time. */
  slots: fc.constantFrom(10, 10, 1),
  cores: fc.constantFrom(2, 2, 3),
  bootMs: fc.constantFrom(1200, 300, 8000),
  serving: steps(20, [
    [6000, 3],
    [35_000, 1],
  ]),
  /** Time for whatever faults are left to last. */
  lullMs: weighted([
    [0, 2],
    [35_000, 1],
    [80_000, 1],
  ]),
  ending: fc.constantFrom("as it is", "all heal", "all leave"),
  first: signal,
  stopping: steps(4, []),
  last: fc.oneof(fc.constantFrom("all drain", "all drain", "the deadline"), signal),
})
