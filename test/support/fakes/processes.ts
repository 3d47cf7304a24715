import { Clock, Deferred, Effect, Exit, Layer, Option, Queue, Redacted } from "effect"
import type { Runner } from "../../../src/config/Runner.js"
import type { ExitStatus, KnownCause, LastWords } from "../../../src/domain/Run.js"
import type { Presence } from "../../../src/domain/RunnerState.js"
import { type OutputMatch, withCause } from "../../../src/outside/outputPatterns.js"
import type { News } from "../../../src/preload/channel.js"
import { CannotStart } from "../../../src/runner/executable.js"
import { type RunnerHandle, Unhealthy } from "../../../src/runner/RunnerHandle.js"
import { RunnerProcess } from "../../../src/runner/RunnerProcess.js"

const RUNNER_BYTES = 1000
const LAST_WORDS: LastWords = { stream: "stderr", lines: ["last words"] }

/** One runner: what a test sets, and what the launcher did to it. */
export class FakeRunner {
  alive = true
  up = true
  healthy: boolean | "slow" | "closed" = true
  /** It takes no task. */
  busy = false
  /** Once it is up, it has a live connection to the broker's port. Undefined is a system that does not show that. */
  connected: boolean | undefined = true
  /** What the kernel makes of that connection. It "denies" one that it does not list as the runner's own. */
  kernel: "shows" | "can't say" | "denies" = "shows"
  /** Its preload reports to the launcher, which then leaves its port alone. */
  hasPreload: boolean
  isRetiring = false
  heldUp = false
  crashesOnProbe = false
  /** Its command is a script that dies of SIGTERM, and leaves it running. */
  wrapped = false
  /** The time that its pipes stay open after its end. */
  lingerMs = 0
  defect: Error | undefined
  /** The time of every health check. */
  readonly checks: Array<number> = []
  readonly signals: Array<string> = []
  onSigterm = (): void => {}
  onSignal = (_signal: string): void => {}
  onEnd = (): void => {}
  onRetire = (): void => {}
  #causes: ReadonlyArray<KnownCause> = []

  constructor(
    readonly runner: Runner,
    readonly grant: string,
    readonly startedAt: number,
    private readonly exit: Deferred.Deferred<ExitStatus>,
    private readonly matches: Queue.Queue<Option.Option<OutputMatch>>,
    private readonly news: Queue.Queue<Option.Option<News>>,
  ) {
    this.hasPreload = runner.preload?._tag === "File"
  }

  get type(): string {
    return this.runner.type
  }

  end(code: number | null, signal: string | null = null): void {
    if (this.alive) this.onEnd()
    this.alive = false
    Deferred.unsafeDone(this.exit, Exit.succeed({ code, signal }))
  }

  /** What its preload says, if it has one. */
  tell(news: News): void {
    if (this.hasPreload && this.alive) Queue.unsafeOffer(this.news, Option.some(news))
    if (news._tag === "Lost") this.hasPreload = false
  }

  show(cause: KnownCause): void {
    this.#causes = withCause(this.#causes, cause)
    Queue.unsafeOffer(this.matches, Option.some({ cause, line: "its own words" }))
  }

  #touch(): boolean {
    if (this.defect) throw this.defect
    if (this.crashesOnProbe && !this.hasPreload && this.up && this.alive) {
      this.show("crashes-on-probe")
      this.end(1)
    }
    return this.up
  }

  #seenConnection(): Presence {
    const isConnected = this.alive && this.up && this.connected
    if (isConnected === undefined) return "unknown"
    if (!isConnected || this.kernel === "denies") return "absent"
    return this.kernel === "shows" ? "connected" : "unknown"
  }

  #signal(signal: "SIGTERM" | "SIGKILL", target: "command" | "group"): void {
    if (!this.alive) return
    const name = signal === "SIGTERM" && target === "group" ? "SIGTERM for the group" : signal
    this.signals.push(signal === "SIGTERM" && !this.up ? `${name} before its port opened` : name)
    this.onSignal(signal)
    if (signal === "SIGKILL" || !this.up) this.end(null, signal)
    else if (this.wrapped) Deferred.unsafeDone(this.exit, Exit.succeed({ code: null, signal }))
    else this.onSigterm()
  }

  readonly #checkHealth = Effect.flatMap(Clock.currentTimeMillis, (now): Effect.Effect<void, Unhealthy> => {
    this.checks.push(now)
    const isClosed = !this.#touch() || this.healthy === "closed"
    const isHeldUp = this.heldUp
    const failure = Effect.suspend(
      () => new Unhealthy({ cause: "no good answer", isClosed, isSilent: !isClosed, isHeldUp }),
    )
    if (this.healthy === "slow") return Effect.delay(failure, 5000)
    return this.healthy && !isClosed ? Effect.void : failure
  })

  handle(pid: number): Effect.Effect<RunnerHandle> {
    const finish = Effect.gen(this, function* () {
      this.#signal("SIGKILL", "group")
      if (this.lingerMs > 0) yield* Effect.sleep(this.lingerMs)
      yield* Queue.offer(this.matches, Option.none())
      yield* Queue.offer(this.news, Option.none())
      const exit = yield* Deferred.await(this.exit)
      return { exit, lastWords: LAST_WORDS, causes: this.#causes }
    })
    const retire = Effect.sync(() => {
      this.isRetiring = true
      this.onRetire()
    })
    return Effect.map(Effect.cached(finish), (finishOnce) => ({
      pid,
      exit: Deferred.await(this.exit),
      signal: (signal, target) => Effect.sync(() => this.#signal(signal, target)),
      groupLives: Effect.sync(() => this.alive),
      finish: finishOnce,
      takesConnection: Effect.sync(() => this.#touch()),
      isListening: Effect.sync(() => this.alive && this.up && this.healthy !== "closed"),
      checkHealth: this.#checkHealth,
      connection: Effect.sync(() => this.#seenConnection()),
      preload: this.hasPreload ? { next: Queue.take(this.news), retire } : undefined,
      isHeldUp: Effect.sync(() => this.heldUp),
      lastWords: Effect.succeed(LAST_WORDS),
      nextMatch: Queue.take(this.matches),
    }))
  }
}

/** The RunnerProcess service, with runners in memory. */
export class FakeProcesses {
  /** Every runner that was started. */
  readonly all: Array<FakeRunner> = []
  /** Types whose command is missing. */
  readonly missing = new Set<string>()
  /** Ports that something else holds. */
  readonly taken = new Set<number>()
  /** What each new runner is like. */
  habits: Partial<Pick<FakeRunner, "up" | "busy" | "connected" | "crashesOnProbe" | "wrapped">> = {}
  /** Called with each new runner. */
  onStart = (_runner: FakeRunner): void => {}
  freeMiB = 4000
  limitMiB = 8000
  /** The kernel's count. Undefined is a system that has none. */
  memoryKills: number | undefined = 0
  /** The same for the new processes and threads that the kernel has refused. */
  processLimitHits: number | undefined = 0
  cores = 2
  /** How many of the next starts fail although the command is there. */
  spawnFailures = 0
  #lastFreePort = 40_000

  readonly #inspect = ({ type }: Runner): Effect.Effect<void, CannotStart> =>
    Effect.suspend(() => (this.missing.has(type) ? new CannotStart({ problem: "no such command" }) : Effect.void))

  readonly layer: Layer.Layer<RunnerProcess> = Layer.succeed(RunnerProcess, {
    inspect: this.#inspect,
    isPortTaken: ({ port }) => Effect.sync(() => this.taken.has(port)),
    memory: Effect.sync(() => ({ freeMiB: this.freeMiB, limitMiB: this.limitMiB })),
    memoryKills: Effect.sync(() => this.memoryKills),
    processLimitHits: Effect.sync(() => this.processLimitHits),
    residentBytes: (pids) => Effect.sync(() => new Map(pids.map((pid) => [pid, RUNNER_BYTES]))),
    cores: Effect.sync(() => this.cores),
    freePort: () => Effect.sync(() => ++this.#lastFreePort),
    start: (runner, grant) =>
      Effect.gen(this, function* () {
        yield* this.#inspect(runner)
        if (this.spawnFailures-- > 0) return yield* new CannotStart({ problem: "no memory for a fork" })
        const isInUse = this.taken.has(runner.port) || this.living().some((other) => other.runner.port === runner.port)
        if (isInUse) throw new Error(`A runner was started on port ${runner.port}, which is in use`)
        const now = yield* Clock.currentTimeMillis
        const exit = yield* Deferred.make<ExitStatus>()
        const matches = yield* Queue.unbounded<Option.Option<OutputMatch>>()
        const news = yield* Queue.unbounded<Option.Option<News>>()
        const fake = Object.assign(new FakeRunner(runner, Redacted.value(grant), now, exit, matches, news), this.habits)
        const handle = yield* fake.handle(this.all.push(fake))
        yield* Effect.addFinalizer(() => handle.finish)
        this.onStart(fake)
        return handle
      }).pipe(Effect.uninterruptible),
  })

  living(type?: string): Array<FakeRunner> {
    return this.all.filter((fake) => fake.alive && (type === undefined || fake.type === type))
  }
}
