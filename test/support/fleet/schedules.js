// What can happen around a launcher, and the random schedules that are made of it.
import { fc } from "../property.js"
import { NAMES } from "./Fleet.js"

const FAULTS = ["refused", "reset", "hang", "rate-limited", "server-error", "wrong-token", "garbled", "closed"]

const runnerOf = (fleet, worker, { type, variant }) =>
  fleet.world.runnersAt(fleet.labelOf(worker), type).at(variant % 2 ? 0 : -1)
const connectionOf = ({ connections }, { variant }) => [...connections].at(variant % 2 ? 0 : -1)
const others = (fleet, worker) => fleet.workers.filter((other) => other !== worker)

function leave(fleet, worker, staggerMs) {
  fleet.unlist(worker)
  worker.die("closed", staggerMs)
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
  blockingTask: (_, worker, { type, variant }) => {
    worker.queue(type, { blocksMs: [3000, 45_000][variant % 2], computes: variant > 3 })
    worker.queue(type)
  },
  crashingTask: (_, worker, { type, variant }) =>
    worker.queue(type, { crashes: ["task-code", "out-of-heap", ""][variant % 3] }),
  listAgain: (fleet, worker) => fleet.list(worker),
  unlist: (fleet, worker) => fleet.unlist(worker),
  join: (fleet, _, { variant }) => fleet.hasList && fleet.join(NAMES[variant % 2]),
  nameFails: (fleet, worker, { variant }) => setName(fleet, worker.name, ["fail", "hang"][variant % 2]),
  nameHeals: (fleet, worker) => setName(fleet, worker.name, undefined),
  changeBoots: (fleet, _, { variant }) => Object.assign(fleet, { bootMs: [300, 1200, 8000][variant % 3] }),
  install: ({ world }) => world.processes.missing.clear(),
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
  flap: (_, worker, { variant }) => {
    worker.habit = variant > 1 ? "drops" : "drains"
    for (const connection of worker.connections) connection.break("closed")
  },
  drain: ({ time }, worker, { variant }) => {
    if (!worker.up) return
    worker.drain()
    time.after([100, 8000][variant % 2], () => worker.isDraining && worker.die("going-away"))
  },
  die: (_, worker) => worker.die("closed"),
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
    if (!fleet.hasList) return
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
      lasting: {},
      faults: { health: [], auth: [], connect: [] },
    })
  },
  runnerLeaves: (...args) => runnerOf(...args)?.end(0),
  runnerFails: (...args) => runnerOf(...args)?.end(1),
  runnerKilled: (...args) => runnerOf(...args)?.end(null, "SIGKILL"),
  runnerFreezes: (...args) => Object.assign(runnerOf(...args) ?? {}, { healthy: false, busy: true }),
}

function harm(fleet, worker, step) {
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
  ["task", 8],
  ["tasksElsewhere", 4],
  ["blockingTask", 3],
  ["heal", 4],
  ["install", 2],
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
  limit: fc.constantFrom(2, 1, 3),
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
