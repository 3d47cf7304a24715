// How a fake runner behaves at a worker, and the truth about it that the rules check the launcher against.
import { WIRE_BYTES } from "../fakes/index.js"

const FIRST_OFFER_MS = 250
const OFFER_VALID_MS = 5000
const TASK_MS = 50
/** A runner that idles out waits this long for the broker's answer, and then exits 1. */
const GOODBYE_MS = 3000
const OWN_STOP_MS = 30_000
const UPGRADE_HANGS_MS = 8000

export class RunnerLife {
  /** "idle", "task", "broker", "outside", "launcher", or "itself" for a fault of the runner's own. */
  endedBy
  wasAdmitted = false
  tookTask = false
  /** Its output shows that a task has ended it, and the kernel that it had a connection. */
  showsTask = false
  isCutOff = false
  /** It lives on after its broker has gone, and after SIGTERM. */
  isStubborn = false
  /** The time from its goodbye to its exit. */
  exitMs = 0
  /** Called when it begins to idle out. */
  onLeaving = () => {}
  #isOffering = false
  /** While it is blocked: the offers that it made before, and when they expire. */
  #leftOffers = 0
  #offersExpireAt = 0
  #idleTimer

  /** `runner` is the FakeRunner. The `kernel` "shows" its connection, "can't say", or "denies" that it has one. */
  constructor(time, worker, runner, kernel) {
    Object.assign(this, { time, worker, runner })
    runner.kernel = kernel
    // A Python task has a process of its own, so here a Python runner is busy only when it is full.
    this.slots =
      runner.type === "python" ? 1 : Number(runner.runner.env.get("N8N_RUNNERS_MAX_CONCURRENCY")?.value ?? 10)
    runner.connected = false
    runner.onSigterm = () => this.#stop()
    runner.onEnd = () => {
      this.endedBy ??= "launcher"
      this.endedAt = time.now()
      worker.drop(this)
    }
  }

  get hasOffer() {
    if (!this.#isOffering || !this.runner.alive || this.worker.isDraining) return false
    return !this.runner.busy || (this.#leftOffers > 0 && this.time.now() < this.#offersExpireAt)
  }

  end(endedBy, code, signal) {
    if (!this.runner.alive) return
    this.endedBy = endedBy
    this.runner.end(code, signal)
  }

  #after(ms, action) {
    this.time.after(ms, () => this.runner.alive && this.runner.healthy && action())
  }

  /** With a `flaw`, it opens its port, `prints` that cause, and exits with `code` after `livesMs`, never connected. */
  boot(bootMs, grantedAt, flaw) {
    const hasLostBroker = () => !this.worker.up || grantedAt <= this.worker.diedAt
    this.time.after(bootMs, () => {
      if (!this.runner.alive) return
      Object.assign(this.runner, { up: true, upAt: this.time.now() })
      if (flaw) this.#failWith(flaw)
      else if (this.worker.hangsOnRunners && this.worker.up) this.#awaitUpgrade()
      else if (this.worker.admit(this, grantedAt)) this.#connect()
      else this.#after(100, () => this.end(hasLostBroker() ? "broker" : "itself", 1))
    })
  }

  #failWith({ prints, code, livesMs }) {
    this.#after(livesMs, () => {
      if (prints) this.runner.show(prints)
      this.end("itself", code)
    })
  }

  /** Its idle timer runs meanwhile, and the kernel shows a connection. */
  #awaitUpgrade() {
    this.awaitsUpgrade = true
    this.runner.connected = true
    this.#after(this.runner.runner.idleTimeoutMs || UPGRADE_HANGS_MS, () => {
      if (this.runner.runner.idleTimeoutMs > 0) this.runner.show("idle")
      this.runner.connected = false
      this.end("itself", 1)
    })
  }

  #connect() {
    this.wasAdmitted = true
    this.runner.connected = true
    this.#restartIdleTimer()
    this.#after(FIRST_OFFER_MS, () => {
      this.#isOffering = true
      this.worker.handOut(this.runner.type)
    })
  }

  /**
   * A task `blocksMs` its runner, perhaps as one that `computes`, after so many `logs`. One that `crashes` it leaves
   * that cause in the output, or none if that is empty.
   */
  run(tasks) {
    const total = (habit) => tasks.reduce((sum, task) => sum + (task[habit] ?? 0), 0)
    const { crashes } = tasks.find((task) => task.crashes !== undefined) ?? {}
    this.tookTask = true
    this.#restartIdleTimer()
    this.block(this.slots - tasks.length)
    if (total("computes") > 0) this.runner.compute(total("logs") * WIRE_BYTES.answerToLog)
    this.#after(total("blocksMs") + TASK_MS, () => (crashes === undefined ? this.#finishTasks() : this.crash(crashes)))
  }

  block(leftOffers) {
    if (this.runner.busy) return
    this.runner.busy = true
    this.#leftOffers = leftOffers
    this.#offersExpireAt = this.time.now() + OFFER_VALID_MS
  }

  leaveAcceptanceUnread() {
    this.#leftOffers--
    if (this.runner.unread !== undefined) this.runner.compute(this.runner.unread + WIRE_BYTES.acceptance)
  }

  dropOffers() {
    this.#leftOffers = 0
  }

  #finishTasks() {
    Object.assign(this.runner, { busy: false, unread: undefined })
    if (!this.runner.connected) return this.#noticeLoss()
    this.#restartIdleTimer()
    return this.worker.resume(this)
  }

  crash(cause) {
    this.showsTask = cause !== "" && this.runner.kernel === "shows"
    if (cause) this.runner.show(cause)
    this.end("task", 1)
  }

  #restartIdleTimer() {
    const { idleTimeoutMs } = this.runner.runner
    const timer = Symbol()
    this.#idleTimer = timer
    this.idleSince = this.time.now()
    const isIdle = () => this.#idleTimer === timer && this.runner.connected && !this.runner.busy
    if (idleTimeoutMs > 0) this.#after(idleTimeoutMs, () => isIdle() && this.#idleOut())
  }

  #idleOut() {
    this.#isOffering = false
    this.runner.show("idle")
    this.onLeaving()
    const answerMs = this.isCutOff ? GOODBYE_MS : Math.max(this.exitMs, this.worker.stalledUntil - this.time.now())
    if (answerMs <= 0) return this.end("idle", 0)
    if (answerMs < GOODBYE_MS) return this.#after(answerMs, () => this.end("idle", 0))
    return this.#after(GOODBYE_MS, () => {
      this.runner.show("stop-timeout")
      this.end("idle", 1)
    })
  }

  /** Its connection leads nowhere, though the kernel still shows it. */
  cutOff() {
    this.isCutOff = true
  }

  loseBroker(afterMs) {
    this.#isOffering = false
    this.runner.connected = false
    this.connectedUntil = this.time.now()
    // One that computes notices only when its task has ended.
    if (this.runner.unread !== undefined) return
    if (afterMs > 0) this.#after(afterMs, () => this.#noticeLoss())
    else if (this.runner.healthy) this.#noticeLoss()
  }

  #noticeLoss() {
    // The Python runner stays up.
    if (this.runner.type === "python" || this.isStubborn) return
    this.runner.show("hung-up")
    this.end("broker", 1)
  }

  #stop() {
    const isUseless = !this.runner.connected || this.worker.isDraining
    if (!this.isStubborn) this.#after(isUseless ? 10 : OWN_STOP_MS, () => this.end("launcher", 0))
  }
}
