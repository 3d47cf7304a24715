// The truth around one simulated launcher: its workers, who has which address, and what the names give.
import { Effect, Redacted } from "effect"
import { FakeBroker } from "../fakes/index.js"
import { RunnerLife } from "./RunnerLife.js"
import { Worker } from "./Worker.js"

export const NAMES = ["worker", "main"]
const NEVER = Number.NEGATIVE_INFINITY

export class Fleet {
  /** The launcher has had no signal to stop. */
  isServing = true
  /** Every worker that may be picked for a step. */
  workers = []
  /** The workers that a name gives while it answers, each with the time since when. */
  listed = new Map()
  /** For each name: its `trouble` if it has one, and its last answer to the launcher. */
  names = new Map(NAMES.map((name) => [name, { troubledAt: NEVER, answer: [], answeredAt: NEVER }]))
  /** What has ever been at each address. The last is there now. */
  owners = new Map()
  /** The life of every runner that was started, in the order of their pids. */
  lives = []
  /** For each type whose new runners can't serve, what is wrong with them. */
  flaws = new Map()
  /** Hears what happens, as the name of a rule's hook and its arguments. */
  report = (_hook, ..._args) => {}
  #grants = new Map()
  #nobody = Object.assign(new FakeBroker(), { up: false })
  #hosts = 0

  /** With `hasList` false, the settings name one broker, whose label is undefined. */
  constructor(time, { hasList, bootMs, isOlder, kernel }) {
    Object.assign(this, { time, hasList, bootMs, isOlder, kernel })
  }

  /** Takes over the world's fakes, before the launcher starts. */
  attach(world) {
    this.world = world
    world.routesAt = (label) => this.#routesAt(label)
    world.onEvent = (event) => {
      if (event._tag === "Launched") this.lifeOf(event).isAdded = event.isAdded
      this.report("onEvent", event)
    }
    world.processes.habits.up = false
    world.processes.onStart = (runner) => this.#boot(runner)
    world.resolver.onAnswer = (name, answer) => {
      const known = this.names.get(name)
      Object.assign(known, { answer, answeredAt: this.time.now(), hasGiven: known.hasGiven || answer.length > 0 })
    }
    this.publish()
  }

  labelOf({ host }) {
    return this.hasList ? `${host}:5679` : undefined
  }

  /** Names one type at one address. */
  keyOf(worker, type) {
    return `${type} at ${this.labelOf(worker)}`
  }

  lifeOf({ pid }) {
    return this.lives[pid - 1]
  }

  /** Every runner of that type that was started for that address. */
  livesAt(label, type) {
    return this.lives.filter(({ runner }) => runner.type === type && runner.runner.broker.label === label)
  }

  livingAt(label, type) {
    return this.world.runnersAt(label, type).map(({ life }) => life)
  }

  ownerOf(label) {
    return this.owners.get(label)?.at(-1)
  }

  /** Starts a worker that no name gives yet. */
  start(name, host = `10.0.0.${++this.#hosts}`) {
    const worker = new Worker(this.time, name, host)
    const label = this.labelOf(worker)
    worker.grantPrefix = `${host}-${this.owners.get(label)?.length}`
    worker.isOlder = this.isOlder
    worker.onTask = (type) => this.report("onTask", worker, type)
    worker.onSignOfTask = (type) => this.report("onSignOfTask", worker, type)
    worker.onSecondStandingOffer = () => this.report("onSecondStandingOffer", worker)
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
    this.publish()
  }

  unlist(worker) {
    if (this.hasList && this.listed.delete(worker)) this.publish()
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
        this.report("onCall", label, route)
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
    const life = new RunnerLife(this.time, worker, runner, this.kernel)
    const recordEnd = runner.onEnd
    runner.life = life
    runner.onSignal = (signal) => this.report("onSignal", life, signal)
    runner.onEnd = () => {
      recordEnd()
      this.report("onRunnerEnd", life)
    }
    this.lives.push(life)
    this.report("onLaunch", life)
    life.boot(this.bootMs, at, this.flaws.get(runner.type))
  }
}
