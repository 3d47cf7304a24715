import * as Effect from "effect/Effect"
import * as Either from "effect/Either"
import * as Metric from "effect/Metric"
import * as MetricBoundaries from "effect/MetricBoundaries"
import type { Event } from "../domain/Events.js"
import { ENDINGS } from "../domain/Run.js"
import { VERSION } from "../lib/version.js"
import { type Outcome, REPORTED_OUTCOMES } from "../preload/reports.js"
import { STATES, type TypeStatus } from "./readiness.js"

const launches = Metric.counter("runner_launches_total")
const exits = Metric.counter("runner_exits_total")
const failedChecks = Metric.counter("runner_health_check_failures_total")
const reconnects = Metric.counter("broker_reconnects_total")
const startSeconds = Metric.histogram(
  "runner_start_duration_seconds",
  MetricBoundaries.fromIterable([0.1, 0.25, 0.5, 1, 1.5, 2, 3, 5, 10, 30]),
)

const tasks = Metric.counter("tasks_total")
const strayErrors = Metric.counter("stray_errors_total")
const taskSeconds = Metric.histogram(
  "task_duration_seconds",
  MetricBoundaries.fromIterable([0.01, 0.05, 0.1, 0.5, 1, 2.5, 5, 10, 30, 60, 300]),
)
const OUTCOMES: ReadonlyArray<Outcome> = [...REPORTED_OUTCOMES, "lost"]

const of = <T, I, O>(type: string, metric: Metric.Metric<T, I, O>): Metric.Metric<T, I, O> =>
  Metric.tagged(metric, "runner_type", type)

/** Adds an event to the tallies. */
export const tally = (event: Event): Effect.Effect<void> => {
  const { runnerType: type } = event
  if (type === undefined) return Effect.void
  switch (event._tag) {
    case "Launched":
      return Metric.increment(of(type, launches))
    case "RunnerUp":
      return Metric.update(of(type, startSeconds), event.startMs / 1000)
    case "HealthCheckFailed":
      return Metric.increment(of(type, failedChecks))
    case "BrokerLost":
      return Metric.increment(of(type, reconnects))
    case "RunEnded":
      return Metric.increment(of(type, Metric.tagged(exits, "reason", event.run.ending)))
    case "TaskEnded":
      return Effect.zipRight(
        Metric.increment(of(type, Metric.tagged(tasks, "outcome", event.outcome))),
        Metric.update(of(type, taskSeconds), event.durationMs / 1000),
      )
    case "StrayError":
      return Metric.increment(of(type, strayErrors))
    default:
      return Effect.void
  }
}

export const CONTENT_TYPE = "text/plain; version=0.0.4; charset=utf-8"

type Labels = Readonly<Record<string, string>>
type Sample = readonly [value: number, labels?: Labels, suffix?: string]

/** One metric in Prometheus' text format. */
const family = (name: string, type: string, help: string, samples: ReadonlyArray<Sample>): string => {
  const lines = samples.map(([value, labels = {}, suffix = ""]) => {
    const pairs = Object.entries(labels).map(
      ([label, text]) => `${label}="${text.replace(/["\\]/g, "\\$&").replaceAll("\n", "\\n")}"`,
    )
    return `n8n_launcher_${name}${suffix}${pairs.length > 0 ? `{${pairs.join()}}` : ""} ${value}\n`
  })
  return `# HELP n8n_launcher_${name} ${help}\n# TYPE n8n_launcher_${name} ${type}\n${lines.join("")}`
}

type Samples = Effect.Effect<ReadonlyArray<Sample>>

const count = (counter: Metric.Metric.Counter<number>, type: string, labels = {}): Effect.Effect<Sample> =>
  Effect.map(Metric.value(of(type, counter)), ({ count }) => [count, labels])

const histogram = (metric: Metric.Metric.Histogram<number>, type: string): Samples =>
  Effect.map(Metric.value(of(type, metric)), ({ buckets, sum, count }) => [
    ...buckets.map(
      ([limit, within]): Sample => [within, { le: Number.isFinite(limit) ? `${limit}` : "+Inf" }, "_bucket"],
    ),
    [Number(sum.toFixed(3)), {}, "_sum"],
    [count, {}, "_count"],
  ])

/** Unknown where /proc is not mounted. */
const residentBytes = (): ReadonlyArray<Sample> =>
  Either.match(Either.try(process.memoryUsage.rss), { onLeft: () => [], onRight: (bytes) => [[bytes]] })

/** Every series is there from the start, so that its first rise shows. */
export const renderMetrics = (
  types: ReadonlyArray<string>,
  statuses: ReadonlyArray<TypeStatus>,
  droppedLines: ReadonlyMap<string | undefined, number>,
  hasList: boolean,
  bytesByPid: ReadonlyMap<number, number> | undefined,
): Effect.Effect<string> =>
  Effect.gen(function* () {
    const byType = (samplesOf: (type: string, own: ReadonlyArray<TypeStatus>) => Samples): Samples =>
      Effect.forEach(types, (type) =>
        Effect.map(
          samplesOf(
            type,
            statuses.filter((status) => status.type === type),
          ),
          (samples) =>
            samples.map(([value, labels, suffix = ""]): Sample => [value, { runner_type: type, ...labels }, suffix]),
        ),
      ).pipe(Effect.map((samples) => samples.flat()))
    const counted = (counter: Metric.Metric.Counter<number>): Samples =>
      byType((type) => Effect.all([count(counter, type)]))
    const read = (value: (own: ReadonlyArray<TypeStatus>, type: string) => number): Samples =>
      byType((type, own) => Effect.succeed([[value(own, type)]]))

    const byReason = yield* byType((type) =>
      Effect.forEach(ENDINGS, (reason) => count(Metric.tagged(exits, "reason", reason), type, { reason })),
    )
    const states = yield* byType((_, own) =>
      Effect.succeed(
        STATES.map((state) => [own.filter(({ readiness }) => readiness.state === state).length, { state }]),
      ),
    )
    const crashLoops = yield* read((own) => Number(own.some(({ isInCrashLoop }) => isInCrashLoop)))
    const memory = bytesByPid
      ? yield* read((own) => own.flatMap(({ pids }) => pids).reduce((sum, pid) => sum + (bytesByPid.get(pid) ?? 0), 0))
      : []
    const running = yield* read((own) => own.reduce((sum, { pids }) => sum + pids.length, 0))
    const backlogs = yield* read((own) => Math.max(0, ...own.map(({ backlogMs }) => backlogMs)) / 1000)
    const launched = yield* counted(launches)
    const startDurations = yield* byType((type) => histogram(startSeconds, type))
    const byOutcome = yield* byType((type) =>
      Effect.forEach(OUTCOMES, (outcome) => count(Metric.tagged(tasks, "outcome", outcome), type, { outcome })),
    )
    const tasksRunning = yield* read((own) => own.reduce((sum, { taskCount }) => sum + taskCount, 0))
    const taskDurations = yield* byType((type) => histogram(taskSeconds, type))
    const strays = yield* counted(strayErrors)
    const checksFailed = yield* counted(failedChecks)
    const reconnected = yield* counted(reconnects)
    const droppedByType = yield* read((_, type) => droppedLines.get(type) ?? 0)
    const dropped = [...droppedByType]
    // Lines about no runner type in particular.
    if (droppedLines.has(undefined)) dropped.push([droppedLines.get(undefined) ?? 0])
    const connected = new Set(statuses.filter(({ isConnected }) => isConnected).map(({ broker }) => broker))
    return [
      family("runner_launches_total", "counter", "Runner processes started.", launched),
      family("runner_exits_total", "counter", "Runs ended, by reason.", byReason),
      family("runner_start_duration_seconds", "histogram", "Time from launch until the runner is up.", startDurations),
      family("runner_health_check_failures_total", "counter", "Failed health checks of runners.", checksFailed),
      family("runner_state", "gauge", "The task brokers at which the runner type is in that state.", states),
      family("runners", "gauge", "Runner processes that are running.", running),
      family("runner_memory_bytes", "gauge", "The resident memory of the runners and their children.", memory),
      family("tasks_total", "counter", "Tasks ended in runners that have the preload, by outcome.", byOutcome),
      family("tasks_running", "gauge", "Tasks in runners that have the preload.", tasksRunning),
      family("task_duration_seconds", "histogram", "Time from a task's acceptance to its end.", taskDurations),
      family("stray_errors_total", "counter", "Errors in runners that nothing caught or awaited.", strays),
      family("backlog_seconds", "gauge", "The age of the backlog, or 0.", backlogs),
      family("runner_crash_loop", "gauge", "1 while the runner type is in a crash loop.", crashLoops),
      family(
        "broker_reconnects_total",
        "counter",
        "Times that the task broker was lost and sought again.",
        reconnected,
      ),
      hasList ? family("brokers", "gauge", "Task brokers that are connected.", [[connected.size]]) : "",
      family("log_lines_dropped_total", "counter", "Log lines dropped because their reader fell behind.", dropped),
      family("resident_memory_bytes", "gauge", "The launcher's own memory.", residentBytes()),
      family("build_info", "gauge", "Always 1, with the launcher's version.", [[1, { version: VERSION }]]),
    ].join("")
  })
