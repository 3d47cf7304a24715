// How a fake runner behaves at a worker, and the truth about it that the rules check the launcher against.

const FIRST_OFFER_MS = 250
const OFFER_VALID_MS = 5000
/** With the preload: how long an offer lasts, and how many are open. */
const SHORT_OFFER_MS = 500
const SHORT_OFFERS = 2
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
  /** Its preload shows that a task has ended it, or its output does and the kernel shows its connection. */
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
  #isComputing = false
  /** The ids of the tasks that it runs. */
  tasks = []

  /** `runner` is the FakeRunner. The `kernel` "shows" its connection, "can't say", or "denies" that it has one. */
  constructor(time, worker, runner, kernel) {
    Object.assign(this, { time, worker, runner })
    runner.kernel = kernel
    // A Python task has a process of its own, so here a Python runner is busy only when it is full.
    this.slots =
      runner.type === "python" ? 1 : Number(runner.runner.env.get("N8N_RUNNERS_MAX_CONCURRENCY")?.value ?? 10)
    if (runner.hasPreload) this.slots = Math.min(this.slots, SHORT_OFFERS)
    this.offerMs = runner.hasPreload ? SHORT_OFFER_MS : OFFER_VALID_MS
    runner.connected = false
    runner.onRetire = () => this.#retire()
    runner.onSigterm = () => this.#stop()
    runner.onEnd = () => {
      this.endedBy ??= "launcher"
      this.endedAt = time.now()
      worker.drop(this)
    }
  }

  /** With a preload, the boot lasts until n8n has let the runner in. */
  get awaitsRegistration() {
    return this.runner.hasPreload && !this.wasAdmitted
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
      if (this.runner.isRetiring) this.end("launcher", 0)
      else if (flaw) this.#failWith(flaw)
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
    this.runner.tell({ _tag: "Registered" })
    this.#after(FIRST_OFFER_MS, () => {
      this.#isOffering = !this.runner.isRetiring && this.runner.connected
      this.worker.handOut(this.runner.type)
    })
  }

  /**
   * A task `blocksMs` its runner, perhaps as one that `computes`. One that `crashes` it leaves
   * that cause in the output, or none if that is empty.
   */
  run(tasks) {
    const total = (habit) => tasks.reduce((sum, task) => sum + (task[habit] ?? 0), 0)
    const { crashes } = tasks.find((task) => task.crashes !== undefined) ?? {}
    this.tookTask = true
    this.#restartIdleTimer()
    this.block(this.slots - tasks.length)
    this.#isComputing = total("computes") > 0
    this.tasks = tasks.map((_, index) => `${this.time.now()}-${index}`)
    for (const taskId of this.tasks) {
      this.runner.tell({ _tag: "Accepted", taskId })
      this.runner.tell({ _tag: "Named", taskId, names: { nodeName: "Secret node", executionId: taskId } })
    }
    this.#after(total("blocksMs") + TASK_MS, () => (crashes === undefined ? this.#finishTasks() : this.crash(crashes)))
  }

  block(leftOffers) {
    if (this.runner.busy) return
    this.runner.busy = true
    this.#leftOffers = leftOffers
    const expireAt = this.time.now() + this.offerMs
    this.#offersExpireAt = expireAt
    this.time.after(SHORT_OFFER_MS, () => {
      if (this.runner.busy && this.#offersExpireAt === expireAt) this.runner.tell({ _tag: "Blocked" })
    })
  }

  /** The launcher stops listening to its preload, which goes on making its offers. */
  losePreload() {
    this.runner.tell({ _tag: "Lost", loss: "nonsense" })
  }

  #retire() {
    this.#isOffering = false
    if (!this.runner.up || this.isStubborn) return
    this.#after(SHORT_OFFER_MS, () => this.runner.busy || this.end("launcher", 0))
  }

  spendOffer() {
    this.#leftOffers--
  }

  dropOffers() {
    this.#leftOffers = 0
  }

  #finishTasks() {
    this.runner.busy = false
    this.#isComputing = false
    this.runner.tell({ _tag: "Resumed" })
    for (const taskId of this.tasks.splice(0)) this.runner.tell({ _tag: "Ended", taskId, outcome: "success" })
    if (this.runner.isRetiring) this.#retire()
    if (!this.runner.connected) return this.#noticeLoss()
    this.#restartIdleTimer()
    return this.worker.resume(this)
  }

  crash(cause) {
    const isTold = this.runner.hasPreload && this.tasks.length > 0
    // A preload that has told of no task outweighs the output.
    const isBelieved = this.tookTask || !this.runner.hasPreload
    this.showsTask = isTold || (isBelieved && cause !== "" && this.runner.kernel === "shows")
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
    if (this.#isComputing) return
    if (afterMs > 0) this.#after(afterMs, () => this.#noticeLoss())
    else if (this.runner.healthy) this.#noticeLoss()
  }

  #noticeLoss() {
    // The Python runner stays up.
    if (this.runner.type === "python" || this.isStubborn) return
    this.runner.tell({ _tag: "Closed", code: 1006 })
    this.runner.show("hung-up")
    this.end("broker", 1)
  }

  #stop() {
    const isUseless = !this.runner.connected || this.worker.isDraining
    if (!this.isStubborn) this.#after(isUseless ? 10 : OWN_STOP_MS, () => this.end("launcher", 0))
  }
}
