// The truth around one simulated launcher: its workers, who has which address, and what the names give.
import { Effect, Redacted } from "effect"
import { FakeBroker } from "../fakes/index.js"
import { Worker } from "./Worker.js"

export const NAMES = ["worker", "main"]
const NEVER = Number.NEGATIVE_INFINITY

export class Fleet {
  /** Every worker that may be picked for a step. */
  workers = []
  /** The workers that a name gives while it answers, each with the time since when. */
  listed = new Map()
  /** For each name: its `trouble` if it has one, and its last answer to the launcher. */
  names = new Map(NAMES.map((name) => [name, { troubledAt: NEVER, answer: [], answeredAt: NEVER }]))
  /** When each address that has left its name did so. */
  unlistedAt = new Map()
  /** What has ever been at each address. The last is there now. */
  owners = new Map()
  onCall = (_label, _route) => {}
  onLaunch = (_runner) => {}
  #grants = new Map()
  #nobody = Object.assign(new FakeBroker(), { up: false })
  #hosts = 0

  /** With `hasList` false, the settings name one broker, whose label is undefined. */
  constructor(time, { hasList, bootMs }) {
    Object.assign(this, { time, hasList, bootMs })
  }

  /** Takes over the world's fakes, before the launcher starts. */
  attach(world) {
    this.world = world
    world.routesAt = (label) => this.#routesAt(label)
    world.processes.habits.up = false
    world.processes.onStart = (runner) => this.#boot(runner)
    world.resolver.onAnswer = (name, answer) =>
      Object.assign(this.names.get(name), { answer, answeredAt: this.time.now() })
    this.publish()
  }

  labelOf({ host }) {
    return this.hasList ? `${host}:5679` : undefined
  }

  ownerOf(label) {
    return this.owners.get(label)?.at(-1)
  }

  /** Starts a worker that no name gives yet. */
  start(name, host = `10.0.0.${++this.#hosts}`) {
    const worker = new Worker(this.time, name, host)
    const label = this.labelOf(worker)
    worker.grantPrefix = `${host}-${this.owners.get(label)?.length}`
    this.owners.set(label, [...(this.owners.get(label) ?? []), worker])
    return worker
  }

  join(name) {
    const worker = this.start(name)
    this.workers.push(worker)
    this.list(worker)
  }

  list(worker) {
    if (this.listed.has(worker) || this.ownerOf(this.labelOf(worker)) !== worker) return
    this.listed.set(worker, this.time.now())
    this.unlistedAt.delete(this.labelOf(worker))
    this.publish()
  }

  unlist(worker) {
    if (!this.hasList || !this.listed.delete(worker)) return
    this.unlistedAt.set(this.labelOf(worker), this.time.now())
    this.publish()
  }

  publish() {
    for (const [name, { trouble }] of this.names) {
      const hosts = [...this.listed.keys()].filter((worker) => worker.name === name).map(({ host }) => host)
      this.world.resolver.names.set(name, trouble ?? hosts)
    }
  }

  /** Whether the launcher has been told that address by the last answer of a name, so long ago at most. */
  wasGiven(label, withinMs) {
    const isIn = ({ answer, answeredAt }) =>
      this.time.now() - answeredAt <= withinMs && answer.some((host) => this.labelOf({ host }) === label)
    return !this.hasList || [...this.names.values()].some(isIn)
  }

  /** The launcher's connections to an address that it has not seen end. */
  connectionsAt(label) {
    return (this.owners.get(label) ?? []).flatMap(({ connections }) =>
      [...connections].filter(({ isBroken }) => !isBroken),
    )
  }

  #routesAt(label) {
    const call = (route, use) =>
      Effect.suspend(() => {
        this.onCall(label, route)
        return use(this.ownerOf(label) ?? this.#nobody)
      })
    const issue = (worker) => (grant) => this.#grants.set(Redacted.value(grant), { worker, at: this.time.now() })
    return {
      checkReady: call("health", ({ routes }) => routes.checkReady),
      requestGrant: call("auth", (worker) => Effect.tap(worker.routes.requestGrant, issue(worker))),
      connect: (id, grant) => call("connect", ({ routes }) => routes.connect(id, grant)),
    }
  }

  #boot(runner) {
    const { worker, at } = this.#grants.get(runner.grant)
    runner.worker = worker
    runner.onSigterm = () => {
      const isUseless = !runner.connected || worker.isDraining
      this.time.after(isUseless ? 10 : 30_000, () => runner.alive && runner.healthy && runner.end(0))
    }
    this.onLaunch(runner)
    this.time.after(this.bootMs, () => {
      if (!runner.alive) return
      Object.assign(runner, { up: true, upAt: this.time.now() })
      if (!worker.admit(runner, at)) this.time.after(100, () => runner.alive && runner.end(1))
    })
  }
}
