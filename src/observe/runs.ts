// The wording of how a run ended.
import type { LogLevel } from "../config/variables/variables.js"
import type { LastWords, Run } from "../domain/run.js"

export type Line = readonly [LogLevel, string]

const MAX_QUOTED_LENGTH = 300

export const seconds = (ms: number): string => `${Number((ms / 1000).toFixed(1))} s`

export const quote = (line: string): string => line.trim().slice(0, MAX_QUOTED_LENGTH)

export const describeLastWords = ({ stream, lines }: LastWords): string =>
  lines.length > 0 ? `Its last ${stream} lines: ${lines.map(quote).join(" | ")}` : "It wrote nothing."

export const runEnded = (run: Run): Array<Line> => {
  const facts = `${run.status} (pid ${run.pid}, after ${seconds(run.lifetimeMs)}${run.wasUp ? "" : ", before its health port opened"})`
  const withFacts = (line: Line): Array<Line> => [line, ["info", `Runner ended with ${facts}`]]
  const failure = (text: string): Array<Line> => [["error", `Runner process exited with error: ${text}`]]
  switch (run.ending) {
    case "idle":
      return withFacts(["info", "Runner process exited on idle timeout"])
    case "early":
      return [["info", `Runner ended before its idle timeout, with ${facts}`]]
    case "stopped":
      return [["info", `Runner stopped with ${facts}`]]
    case "unresponsive":
      return withFacts(["warn", "Unresponsive runner process was terminated"])
    case "killed":
      return [["error", `Runner had not stopped, and was killed with ${facts}`]]
    case "error":
      return failure(`${facts}. ${describeLastWords(run.lastWords)}`)
    case "signal":
      return failure(
        run.status.endsWith("SIGKILL")
          ? `${facts}. The launcher did not send it. The usual cause is the memory limit: raise the container's, or lower N8N_RUNNERS_MAX_CONCURRENCY. ${describeLastWords(run.lastWords)}`
          : `${facts}. ${describeLastWords(run.lastWords)}`,
      )
    case "spawn_failed":
      return failure(`${run.status}.`)
  }
}

export const crashLoop = (failures: number, { status, lastWords }: Run): string =>
  `Runner is in a crash loop: ${failures} runs in a row failed, the last with ${status}. Tasks wait until it is mended. ${describeLastWords(lastWords)}${lastWords.lines.length > 0 ? "" : " Check its command and args, with --check."}`
