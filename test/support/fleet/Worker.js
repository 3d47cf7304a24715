// An n8n worker on the test's clock: a broker with a queue of tasks, and the runners that connect to it.
import { FakeBroker } from "../fakes/index.js"

const TASK_EXPIRES_MS = 60_000
const GRANT_EXPIRES_MS = 15_000
const FIRST_OFFER_MS = 250
const RENEWAL_MS = 5000

export class Worker extends FakeBroker {
  /** The tasks that no runner has taken, oldest first. */
  tasks = []
  /** The runners that have got in. */
  runners = new Set()
  isDraining = false
  /** When each type last registered. */
  registeredAt = {}
  /** Undefined, "drops", or "drains": it gives notice before it answers a registration, and then hangs up. */
  habit

  /** `time` has `now()`, and `after(ms, action)`. `name` is the one that gives it while it is listed. */
  constructor(time, name, host) {
    super()
    Object.assign(this, { time, name, host, troubledAt: Number.NEGATIVE_INFINITY })
  }

  hasRoom = (type) => this.#handOut(type)

  onRegister = (connection) => {
    if (this.habit === "drains") connection.say({ type: "broker:drain" })
    else connection.say({ type: "broker:runnerregistered" })
    if (this.habit) connection.break("closed")
    else this.registeredAt[connection.sent[0].types[0]] = this.time.now()
  }

  get isWell() {
    const hasFaults = Object.values(this.faults).some(({ length }) => length > 0)
    return this.up && !this.habit && !hasFaults && this.grantMs === 0 && Object.keys(this.lasting).length === 0
  }

  isConnected(type) {
    for (const { sent, isBroken } of this.connections) if (!isBroken && sent[0]?.types[0] === type) return true
    return false
  }

  oldestTask(type) {
    return this.tasks.find((task) => task.type === type)
  }

  /** A task `blocksMs` its runner, perhaps as one that `computes`, or `crashes` it with that cause in its output. */
  queue(type, habits) {
    if (!this.up) return
    const task = { type, at: this.time.now(), ...habits }
    this.tasks.push(task)
    this.waiting.add(type)
    this.time.after(TASK_EXPIRES_MS, () => this.#remove(task))
    this.time.after(RENEWAL_MS, () => this.#handOut(type))
    // A standing offer is older than any runner's.
    if (this.offer(type)) this.accept(type)
    else this.#handOut(type)
  }

  #remove(task) {
    this.tasks = this.tasks.filter((other) => other !== task)
    if (!this.oldestTask(task.type)) this.waiting.delete(task.type)
  }

  /** Gives whether no task of that type is left. */
  #handOut(type) {
    for (const runner of this.runners) {
      while (runner.type === type && runner.alive && runner.isOffering && !runner.busy && this.oldestTask(type))
        this.#run(runner, this.oldestTask(type))
    }
    return !this.waiting.has(type)
  }

  #run(runner, task) {
    const { blocksMs = 0, computes, crashes } = task
    this.#remove(task)
    Object.assign(runner, { tookTask: true, hadCrashingTask: crashes !== undefined })
    runner.busy = blocksMs > 0 || crashes !== undefined
    if (computes) runner.compute(0)
    if (crashes === undefined && blocksMs === 0) return this.#restartIdleTimer(runner)
    return this.time.after(blocksMs + 50, () => {
      if (!runner.alive || !runner.healthy) return
      if (crashes) runner.show(crashes)
      if (crashes !== undefined) return runner.end(1)
      Object.assign(runner, { busy: false, unread: undefined })
      this.#restartIdleTimer(runner)
      return this.#handOut(runner.type)
    })
  }

  #restartIdleTimer(runner) {
    const [{ idleTimeoutMs }, timer] = [runner.runner, Symbol()]
    runner.idleTimer = timer
    const isIdle = () => runner.idleTimer === timer && runner.connected && !runner.busy
    if (idleTimeoutMs > 0) this.time.after(idleTimeoutMs, () => runner.alive && isIdle() && runner.end(0))
  }

  /** Lets in a runner that has booted, if its grant is good. */
  admit(runner, grantedAt) {
    if (!this.up || grantedAt <= this.diedAt || this.time.now() - grantedAt > GRANT_EXPIRES_MS) return false
    runner.connected = true
    this.runners.add(runner)
    this.#restartIdleTimer(runner)
    this.time.after(FIRST_OFFER_MS, () => {
      runner.isOffering = runner.connected && !this.isDraining
      this.#handOut(runner.type)
    })
    return true
  }

  drain() {
    super.drain()
    this.isDraining = true
    for (const runner of this.runners) runner.isOffering = false
  }

  /** Its runners learn of it at once. The launcher learns of it on each further connection `staggerMs` later. */
  die(kind, staggerMs = 0) {
    Object.assign(this, { up: false, isDraining: false, tasks: [], diedAt: this.time.now() })
    this.waiting.clear()
    for (const [index, connection] of [...this.connections].entries()) {
      if (staggerMs === 0) connection.break(kind)
      else this.time.after(staggerMs * (index + 1), () => connection.break(kind))
    }
    for (const runner of this.runners) {
      Object.assign(runner, { connected: false, isOffering: false })
      // The Python runner stays up.
      if (runner.type !== "python") this.time.after(20, () => runner.alive && runner.healthy && runner.end(1))
    }
    this.runners.clear()
  }
}
