import * as Effect from "effect/Effect"
import * as Metric from "effect/Metric"
import * as MetricBoundaries from "effect/MetricBoundaries"
import type { Event } from "../domain/Events.js"
import { ENDINGS } from "../domain/Run.js"
import { ifPossible } from "../lib/errors.js"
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

type Samples = ReadonlyArray<Sample>

const countOf = (counter: Metric.Metric.Counter<number>, type: string): number =>
  of(type, counter).unsafeValue([]).count

/** Every series is there from the start, so that its first rise shows. */
export const renderMetrics = (
  types: ReadonlyArray<string>,
  statuses: ReadonlyArray<TypeStatus>,
  droppedLines: ReadonlyMap<string | undefined, number>,
  hasList: boolean,
  bytesByPid: ReadonlyMap<number, number> | undefined,
): string => {
  const byType = (samplesOf: (type: string, own: ReadonlyArray<TypeStatus>) => Samples): Samples =>
    types.flatMap((type) => {
      const own = statuses.filter((status) => status.type === type)
      return samplesOf(type, own).map(
        ([value, labels, suffix = ""]): Sample => [value, { runner_type: type, ...labels }, suffix],
      )
    })
  const counted = (counter: Metric.Metric.Counter<number>): Samples => byType((type) => [[countOf(counter, type)]])
  const countedBy = (counter: Metric.Metric.Counter<number>, label: string, values: ReadonlyArray<string>): Samples =>
    byType((type) => values.map((value) => [countOf(Metric.tagged(counter, label, value), type), { [label]: value }]))
  const spread = (histogram: Metric.Metric.Histogram<number>): Samples =>
    byType((type) => {
      const { buckets, sum, count } = of(type, histogram).unsafeValue([])
      const within = buckets.map(
        ([limit, n]): Sample => [n, { le: Number.isFinite(limit) ? `${limit}` : "+Inf" }, "_bucket"],
      )
      return [...within, [Number(sum.toFixed(3)), {}, "_sum"], [count, {}, "_count"]]
    })
  const summed = (amountsOf: (status: TypeStatus) => ReadonlyArray<number> | number): Samples =>
    byType((_, own) => [[own.flatMap(amountsOf).reduce((sum, amount) => sum + amount, 0)]])
  const highest = (amountOf: (status: TypeStatus) => number): Samples =>
    byType((_, own) => [[Math.max(0, ...own.map(amountOf))]])

  const byReason = countedBy(exits, "reason", ENDINGS)
  const byOutcome = countedBy(tasks, "outcome", OUTCOMES)
  const startDurations = spread(startSeconds)
  const states = byType((_, own) =>
    STATES.map((state) => [own.filter(({ readiness }) => readiness.state === state).length, { state }]),
  )
  const running = summed(({ pids }) => pids.length)
  const memory = bytesByPid ? summed(({ pids }) => pids.map((pid) => bytesByPid.get(pid) ?? 0)) : []
  const tasksRunning = summed(({ taskCount }) => taskCount)
  const backlogs = highest(({ backlogMs }) => backlogMs / 1000)
  const crashLoops = highest(({ isInCrashLoop }) => Number(isInCrashLoop))
  const reconnected = counted(reconnects)
  const connected = new Set(statuses.filter(({ isConnected }) => isConnected).map(({ broker }) => broker))
  const dropped = [...byType((type) => [[droppedLines.get(type) ?? 0]])]
  // Lines about no runner type in particular.
  if (droppedLines.has(undefined)) dropped.push([droppedLines.get(undefined) ?? 0])
  // Unknown where /proc is not mounted.
  const ownBytes = ifPossible((): Samples => [[process.memoryUsage.rss()]]) ?? []
  return [
    family("runner_launches_total", "counter", "Runner processes started.", counted(launches)),
    family("runner_exits_total", "counter", "Runs ended, by reason.", byReason),
    family("runner_start_duration_seconds", "histogram", "Time from launch until the runner is up.", startDurations),
    family("runner_health_check_failures_total", "counter", "Failed health checks of runners.", counted(failedChecks)),
    family("runner_state", "gauge", "The task brokers at which the runner type is in that state.", states),
    family("runners", "gauge", "Runner processes that are running.", running),
    family("runner_memory_bytes", "gauge", "The resident memory of the runners and their children.", memory),
    family("tasks_total", "counter", "Tasks ended in runners that have the preload, by outcome.", byOutcome),
    family("tasks_running", "gauge", "Tasks in runners that have the preload.", tasksRunning),
    family("task_duration_seconds", "histogram", "Time from a task's acceptance to its end.", spread(taskSeconds)),
    family("stray_errors_total", "counter", "Errors in runners that nothing caught or awaited.", counted(strayErrors)),
    family("backlog_seconds", "gauge", "The age of the backlog, or 0.", backlogs),
    family("runner_crash_loop", "gauge", "1 while the runner type is in a crash loop.", crashLoops),
    family("broker_reconnects_total", "counter", "Times that the task broker was lost and sought again.", reconnected),
    hasList ? family("brokers", "gauge", "Task brokers that are connected.", [[connected.size]]) : "",
    family("log_lines_dropped_total", "counter", "Log lines dropped because their reader fell behind.", dropped),
    family("resident_memory_bytes", "gauge", "The launcher's own memory.", ownBytes),
    family("build_info", "gauge", "Always 1, with the launcher's version.", [[1, { version: VERSION }]]),
  ].join("")
}
