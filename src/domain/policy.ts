// The times and sizes by which the launcher acts, each with its reason. A rule finds them as `policy` in its state.

/** What no setting changes. The two Schedules and the log have no state, and read it from here. */
export const FIXED = {
  // A boot.
  /** A boot that takes longer no longer excuses a task's wait, and no longer holds up other boots. */
  bootMs: 10_000,
  /** A runner makes its first offers 250 ms after its port has opened. */
  settlingMs: 500,
  /** A runner that has been up for this long has not failed to start, however it ends. */
  stableMs: 10_000,
  /** The pause after a failed start. It doubles with each further one, up to the longest. */
  firstPauseMs: 250,
  longestPauseMs: 10_000,
  /** The failed starts in a row that make a crash loop. */
  crashLoopRuns: 3,
  /** After a short run that has not failed, this pause keeps a warm runner from restarting in a tight loop. */
  restMs: 1000,
  /** A command that has gone missing is likely being replaced, so it is soon looked for again. */
  recheckCommandMs: 2000,

  // An added runner.
  /** Under the default limit, a runner is added only with room for itself and for its tasks. */
  roomForRunnerMiB: 400,
  /** What a runner that still boots is about to take. */
  bootingRunnerMiB: 200,
  /** No signal stops a runner without risk to its tasks, so an added one has to idle out by itself, and soon. */
  addedIdleMs: 3000,

  // Tasks that wait.
  /** Three short offers, less their jitter. That outlasts the 350 ms that a runner may leave between its own. */
  backlogMs: 450,
  /** A backlog that an added runner ends is over by then, and needs no warning. */
  warnAfterMs: 5000,
  /** Half of the 60 s after which n8n fails a task. */
  unreadyAfterMs: 30_000,
  /** A task that n8n has failed looks taken. Its 60 s may have begun a boot before the launcher saw it. */
  mayExpireMs: 45_000,

  // Short offers. Each one that is accepted costs n8n a log line, and the task one of its three extensions.
  /** Long enough for the broker to match the offer, and too short to take a task that comes later. */
  shortOfferMs: 20,
  /** A broker that is not overloaded answers an offer within this time. */
  offerAnswerMs: 100,
  /** The pace while an answer could start a runner. */
  briskPaceMs: 250,
  /** The pace while no runner can be added, before the warning and after it. */
  slowPaceMs: 1000,
  rarePaceMs: 5000,
  /** None is made during a boot. However many boots follow each other, one is made after a boot's time and a second. */
  longestGapMs: 11_000,
  /** A task that went to a leaving peer is free again after 2 s, and n8n 1.123 then waits for an offer to arrive. */
  afterLeavingMs: 5000,

  // The broker.
  /** The first pause between attempts, and the longest, which is the Go launcher's. */
  quickRetryMs: 250,
  slowRetryMs: 5000,
  /** For this long, a broker that is away or refuses the token may just be restarting. */
  restartMs: 60_000,
  /** A connection that ends sooner is a part of the outage before it. */
  steadyMs: 10_000,
  /** A connection that is lost this soon after a reconnect makes the next pause longer. */
  flappingMs: 1000,
  /** Polls slow down with each absent broker, or they would keep a core busy. */
  pollMsPerAbsentBroker: 125,
  /** A second more than the usual pace, which is all that other brokers' faults may cost one that has come back. */
  slowestPollMs: 1250,

  // The end of a runner.
  /** A runner closes its port on its way out. One that is still there this much later is not on its way out. */
  exitingMs: 5000,
  /** Most runners leave by themselves within this time once their broker has gone. */
  orphanGraceMs: 2000,
  /** A runner installs its signal handlers just after its port opens, and an earlier SIGTERM would kill it. */
  handlersMs: 100,
  /** A runner that gives no answer in this time is computing, and gets its SIGTERM regardless. */
  lastCheckMs: 1000,
  /** Nothing announces the end of a process group, so it is polled. */
  groupPollMs: 100,
  /** A runner's timer and the launcher's may differ by this much. */
  timerSlackMs: 50,
  /** A slow stop is first reported well before the 10 s after which Docker kills a container. */
  reportStopAfterMs: 3000,
  reportStopEveryMs: 15_000,
}

interface StopSettings {
  readonly deadlineMs: number | undefined
  readonly runnerStopTimeoutMs: number
  readonly runnerKillMarginMs: number
}

export interface Policy extends Readonly<typeof FIXED> {
  /** The time from the first request to stop until whatever is left is killed. */
  readonly deadlineMs: number
  /** The time from that request until no further task is taken, where runners can retire. */
  readonly lastCallMs: number
  /** The time from that request to a runner's SIGTERM. The signal starts the runner's own clock, so it comes late. */
  readonly sigtermDelayMs: number
  /** The time that a runner has to exit, after its own time to stop. */
  readonly killMarginMs: number
}

export const policyOf = (settings: StopSettings): Policy => {
  const marginsMs = 2 * settings.runnerKillMarginMs
  // A runner has its own time to stop, its own margin, and that margin again before the launcher kills it.
  const usualDeadlineMs = Math.round(settings.runnerStopTimeoutMs + marginsMs)
  const deadlineMs = Math.round(settings.deadlineMs ?? usualDeadlineMs)
  return {
    ...FIXED,
    deadlineMs,
    // A deadline with no room for the margins is halved, so that a worker's last executions still find a runner.
    lastCallMs: deadlineMs > marginsMs ? deadlineMs - marginsMs : deadlineMs / 2,
    sigtermDelayMs: Math.max(0, deadlineMs - usualDeadlineMs),
    killMarginMs: settings.runnerKillMarginMs,
  }
}
