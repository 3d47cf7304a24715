import type { Event } from "../cycle/Events.js"
import { ENDINGS, type Ending } from "../domain/run.js"
import { STATES, standingOf, type TypeStatus } from "./status.js"

export const METRICS_CONTENT_TYPE = "text/plain; version=0.0.4; charset=utf-8"

const START_BUCKETS_S = [0.1, 0.25, 0.5, 1, 1.5, 2, 3, 5, 10, 30, Number.POSITIVE_INFINITY]

interface Tally {
  launches: number
  failedChecks: number
  reconnects: number
  startSumMs: number
  /** For each bucket, the starts that took no longer. */
  starts: ReadonlyArray<number>
  readonly exits: Map<Ending, number>
}

/** What is read at the moment of a scrape. */
export interface Snapshot {
  readonly statuses: ReadonlyMap<string, TypeStatus>
  readonly droppedLines: ReadonlyMap<string | undefined, number>
  readonly residentBytes: number | undefined
}

type Labels = Readonly<Record<string, string>>
type Sample = readonly [value: number, labels?: Labels, suffix?: string]

const family = (name: string, type: string, help: string, samples: ReadonlyArray<Sample>): string => {
  const lines = samples.map(([value, labels = {}, suffix = ""]) => {
    const pairs = Object.entries(labels).map(
      ([label, text]) => `${label}="${text.replace(/["\\]/g, "\\$&").replaceAll("\n", "\\n")}"`,
    )
    return `n8n_launcher_${name}${suffix}${pairs.length > 0 ? `{${pairs.join()}}` : ""} ${value}\n`
  })
  return `# HELP n8n_launcher_${name} ${help}\n# TYPE n8n_launcher_${name} ${type}\n${lines.join("")}`
}

const histogram = ({ starts, startSumMs }: Tally): Array<Sample> => [
  ...START_BUCKETS_S.map(
    (limit, index): Sample => [starts[index] ?? 0, { le: Number.isFinite(limit) ? `${limit}` : "+Inf" }, "_bucket"],
  ),
  [startSumMs / 1000, {}, "_sum"],
  [starts.at(-1) ?? 0, {}, "_count"],
]

/** Counts events, and renders them for Prometheus. Every series is there from the start, so that its first rise shows. */
export class Metrics {
  readonly #tallies: ReadonlyMap<string, Tally>

  constructor(types: ReadonlyArray<string>) {
    const blank = (): Tally => ({
      launches: 0,
      failedChecks: 0,
      reconnects: 0,
      startSumMs: 0,
      starts: [],
      exits: new Map(),
    })
    this.#tallies = new Map(types.map((type) => [type, blank()]))
  }

  readonly record = (event: Event): void => {
    const tally = event.runnerType === undefined ? undefined : this.#tallies.get(event.runnerType)
    if (tally === undefined) return
    if (event._tag === "Launched") tally.launches++
    if (event._tag === "HealthCheckFailed") tally.failedChecks++
    if (event._tag === "BrokerLost") tally.reconnects++
    if (event._tag === "RunEnded") tally.exits.set(event.run.ending, (tally.exits.get(event.run.ending) ?? 0) + 1)
    if (event._tag === "RunnerUp") {
      tally.startSumMs += event.startMs
      tally.starts = START_BUCKETS_S.map(
        (limit, index) => (tally.starts[index] ?? 0) + Number(event.startMs <= 1000 * limit),
      )
    }
  }

  render({ statuses, droppedLines, residentBytes }: Snapshot): string {
    const byType = (samplesOf: (tally: Tally, type: string) => ReadonlyArray<Sample>): Array<Sample> =>
      [...this.#tallies].flatMap(([type, tally]) =>
        samplesOf(tally, type).map(
          ([value, labels, suffix = ""]): Sample => [value, { runner_type: type, ...labels }, suffix],
        ),
      )
    const launches = byType((tally) => [[tally.launches]])
    const exits = byType((tally) => ENDINGS.map((reason) => [tally.exits.get(reason) ?? 0, { reason }]))
    const failedChecks = byType((tally) => [[tally.failedChecks]])
    const states = byType((_, type) => {
      const status = statuses.get(type)
      return STATES.map((state) => [Number(status && standingOf(status).state === state), { state }])
    })
    const crashLoops = byType((_, type) => [[Number(statuses.get(type)?.crashLoop !== undefined)]])
    const reconnects = byType((tally) => [[tally.reconnects]])
    const dropped = byType((_, type) => [[droppedLines.get(type) ?? 0]])
    // Lines about no runner type in particular.
    if (droppedLines.has(undefined)) dropped.push([droppedLines.get(undefined) ?? 0])
    return [
      family("runner_launches_total", "counter", "Runner processes started.", launches),
      family("runner_exits_total", "counter", "Runs ended, by reason.", exits),
      family(
        "runner_start_duration_seconds",
        "histogram",
        "Time from launch to an open health port.",
        byType(histogram),
      ),
      family("runner_health_check_failures_total", "counter", "Failed health checks of runners.", failedChecks),
      family("runner_state", "gauge", "1 for the state that the runner type is in.", states),
      family("runner_crash_loop", "gauge", "1 while the runner type is in a crash loop.", crashLoops),
      family("broker_reconnects_total", "counter", "Times that the task broker was lost and sought again.", reconnects),
      family("log_lines_dropped_total", "counter", "Log lines dropped because their reader fell behind.", dropped),
      family(
        "resident_memory_bytes",
        "gauge",
        "The launcher's own memory.",
        residentBytes === undefined ? [] : [[residentBytes]],
      ),
    ].join("")
  }
}
