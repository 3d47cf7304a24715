// An n8n worker on the test's clock: a broker with a queue of tasks, and the runners that connect to it.
import { FakeBroker } from "../fakes/index.js"

const TASK_EXPIRES_MS = 60_000
const GRANT_EXPIRES_MS = 15_000
const ANSWER_WITHIN_MS = 2000
/** The launcher gives up on a connection when two pings have gone unanswered. */
const PINGS_UNANSWERED_MS = 40_000

export class Worker extends FakeBroker {
  /** The tasks that no runner has taken, oldest first. One that is `heldBy` a runner waits for that runner's answer. */
  tasks = []
  /** The lives of the runners that have got in, and can be reached. */
  runners = new Set()
  isDraining = false
  /** When it was last unwell, or was harmed. */
  harmedAt = Number.NEGATIVE_INFINITY
  /** The same, or when one of its runners last failed. */
  troubledAt = Number.NEGATIVE_INFINITY
  /** As n8n 1.123: a task whose acceptance went unanswered waits for the next offer to arrive. */
  isOlder = false
  /** When a task last waited for so long that it failed. */
  expiredAt = Number.NEGATIVE_INFINITY
  /** When each type last registered. */
  registeredAt = {}
  /** When each type's pings last went unanswered. */
  silentAt = {}
  /** Undefined, "drops", or "drains": it gives notice before it answers a registration, and then hangs up. */
  habit
  /** A runner's TCP connection succeeds, and its upgrade gets no answer. */
  hangsOnRunners = false
  #lastLeftAt = {}

  /** `time` has `now()`, and `after(ms, action)`. `name` is the one that gives it while it is listed. */
  constructor(time, name, host) {
    super()
    Object.assign(this, { time, name, host })
  }

  hasRoom = (type) => this.handOut(type)

  /** Called just before a task enters the queue. */
  onTask = (_type) => {}
  /** Called when an acceptance has gone to the launcher. */
  onSignOfTask = (_type) => {}

  onAccept = (type, connection) => {
    this.onSignOfTask(type)
    const task = this.freeTask(type)
    if (task && connection.delayed) this.#awaitAnswer(connection, task, () => this.giveUpOn(connection))
  }

  onDeferral = (connection) => this.#freeTasksOf(connection)

  onBreak = (connection, kind) => {
    const type = connection.sent[0]?.types[0]
    if (kind === "silent") this.silentAt[type] = this.time.now()
    if (!this.isOlder && this.#freeTasksOf(connection)) this.#match(type)
  }

  onRegister = (connection) => {
    if (this.habit === "drains") connection.say({ type: "broker:drain" })
    else connection.say({ type: "broker:runnerregistered" })
    if (this.habit) connection.break("closed")
    else this.registeredAt[connection.sent[0].types[0]] = this.time.now()
  }

  get isStalled() {
    return this.time.now() < this.stalledUntil
  }

  get hasDeadEnds() {
    return [...this.connections].some(({ leadsNowhere, delayed }) => leadsNowhere || delayed)
  }

  get isWell() {
    const hasFaults = Object.values(this.faults).some(({ length }) => length > 0)
    const isSlow = this.grantMs > 0 || this.isStalled || this.hangsOnRunners
    return (
      this.up && !this.habit && !hasFaults && !isSlow && !this.hasDeadEnds && Object.keys(this.lasting).length === 0
    )
  }

  isConnected(type) {
    for (const { sent, isBroken, leadsNowhere } of this.connections)
      if (!isBroken && !leadsNowhere && sent[0]?.types[0] === type) return true
    return false
  }

  oldestTask(type) {
    return this.tasks.find((task) => task.type === type)
  }

  /** The last time at which a task of that type was waiting. It is infinite while one is. */
  lastWaitAt(type) {
    return this.oldestTask(type) ? Number.POSITIVE_INFINITY : (this.#lastLeftAt[type] ?? Number.NEGATIVE_INFINITY)
  }

  /** The oldest task that an offer could get. */
  freeTask(type) {
    return this.tasks.find((task) => task.type === type && !task.heldBy)
  }

  /** RunnerLife says what a task's `habits` do to its runner. */
  queue(type, habits) {
    if (!this.up || this.isStalled) return
    const task = { type, at: this.time.now(), freeSince: this.time.now(), ...habits }
    this.onTask(type)
    this.tasks.push(task)
    this.time.after(TASK_EXPIRES_MS, () => {
      if (this.tasks.includes(task)) this.expiredAt = this.time.now()
      this.#remove(task)
    })
    this.#match(type)
  }

  #match(type) {
    this.#noteWaiting(type)
    // A standing offer is older than any runner's.
    if (this.offer(type) && this.freeTask(type)) this.accept(type)
    else this.handOut(type)
  }

  #noteWaiting(type) {
    if (this.freeTask(type)) this.waiting.add(type)
    else this.waiting.delete(type)
  }

  #remove(task) {
    if (!this.tasks.includes(task)) return
    this.tasks = this.tasks.filter((other) => other !== task)
    this.#noteWaiting(task.type)
    this.#lastLeftAt[task.type] = this.time.now()
  }

  /** Matches the tasks with the runners' offers, and gives whether no task of that type is left. */
  handOut(type) {
    for (const life of this.isStalled ? [] : this.runners) {
      while (life.runner.type === type && life.hasOffer && this.freeTask(type)) {
        if (life.runner.busy) this.#giveToBlocked(life, this.freeTask(type))
        else this.#give(life)
      }
    }
    return !this.waiting.has(type)
  }

  /** A runner accepts every task that it has an offer for before it runs the first. */
  #give(life) {
    const burst = this.tasks.filter(({ type, heldBy }) => type === life.runner.type && !heldBy).slice(0, life.slots)
    for (const task of burst) this.#remove(task)
    life.run(burst)
  }

  #free(task) {
    task.heldBy = undefined
    task.freeSince = this.time.now()
    this.#noteWaiting(task.type)
  }

  /** Gives whether that peer held any. */
  #freeTasksOf(peer) {
    const held = this.tasks.filter(({ heldBy }) => heldBy === peer)
    for (const task of held) this.#free(task)
    return held.length > 0
  }

  /** The task waits for the answer of a peer: a runner's life, or a connection of the launcher. */
  #awaitAnswer(peer, task, dropOffers) {
    task.heldBy = peer
    this.#noteWaiting(task.type)
    this.time.after(ANSWER_WITHIN_MS, () => {
      if (task.heldBy !== peer) return
      this.#free(task)
      if (this.isOlder) return
      dropOffers()
      this.#match(task.type)
    })
  }

  #giveToBlocked(life, task) {
    this.#awaitAnswer(life, task, () => life.dropOffers())
    life.spendOffer()
  }

  /** A runner that was blocked answers the acceptances that it finds. */
  resume(life) {
    this.#freeTasksOf(life)
    this.handOut(life.runner.type)
  }

  /** Lets in a runner that has booted, if its grant is good. */
  admit(life, grantedAt) {
    if (!this.up || grantedAt <= this.diedAt || this.time.now() - grantedAt > GRANT_EXPIRES_MS) return false
    this.runners.add(life)
    return true
  }

  /** A runner's connection has ended. */
  drop(life) {
    this.runners.delete(life)
    if (!this.isOlder && this.#freeTasksOf(life)) this.#match(life.runner.type)
  }

  /** What it says to the launcher arrives so much later. */
  delayMessages(ms) {
    for (const connection of [...this.connections].filter(({ delayed }) => !delayed))
      this.time.after(ms, connection.delay())
  }

  drain() {
    super.drain()
    this.isDraining = true
  }

  stall(ms) {
    this.stalledUntil = this.time.now() + ms
    this.time.after(ms, () => {
      for (const type of [...this.waiting]) this.handOut(type)
    })
  }

  /** As when a proxy forgets a type's connections: the old ones lead nowhere, and new ones work. */
  cutOff() {
    for (const life of [...this.runners].filter(({ runner }) => this.isConnected(runner.type))) {
      life.cutOff()
      this.runners.delete(life)
    }
    for (const connection of this.connections) this.#endLater(connection, "silent", PINGS_UNANSWERED_MS)
  }

  #endLater(connection, kind, delayMs) {
    connection.leadsNowhere = true
    this.time.after(delayMs, () => connection.break(kind))
  }

  /** The launcher learns of it on each further connection `staggerMs` later, and the runners after `runnersMs`. */
  die(kind, { staggerMs = 0, runnersMs = 20 } = {}) {
    Object.assign(this, { up: false, isDraining: false, stalledUntil: 0, diedAt: this.time.now() })
    for (const task of this.tasks) this.#remove(task)
    for (const [index, connection] of [...this.connections].entries()) {
      if (connection.leadsNowhere) continue
      if (staggerMs === 0) connection.break(kind)
      else this.#endLater(connection, kind, staggerMs * (index + 1))
    }
    for (const life of [...this.runners]) life.loseBroker(runnersMs)
    this.runners.clear()
  }
}
