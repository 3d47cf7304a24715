// The wording of how a run fared, and how it ended.

import { VARIABLES } from "../config/variables.js"
import type { RunnerEvent } from "../domain/Events.js"
import type { Run } from "../domain/Run.js"
import { describeExit, describeLastWords, inSeconds, type Line } from "../log/wording.js"
import { describeTasks, describeTestimony } from "../preload/describe.js"

const describeKill = ({ exit, wasKilledForMemory }: Run): string => {
  if (wasKilledForMemory) return "The kernel killed it for memory. "
  if (!("signal" in exit && exit.signal === "SIGKILL")) return ""
  return wasKilledForMemory === false
    ? "The launcher did not send it, and the kernel's oom_kill count has not risen. Look for a person or a program that ends processes. "
    : "The launcher did not send it, and can't see who did. "
}

export const memoryKill = (limitMiB: number): string =>
  `The kernel has killed a process for memory${Number.isFinite(limitMiB) ? `, under a limit of ${Math.floor(limitMiB)} MiB` : ""}. If that was a runner or a Python task's process, its tasks have failed. Raise the container's memory limit.`

const KEEP_TASKS_APART =
  'To keep tasks apart, raise "max-runners" in the config file, with N8N_RUNNERS_MAX_CONCURRENCY at 1 in "env-overrides".'

export const crashedServing = ({ isShared, testimony }: Run, isExplained: boolean): string => {
  const what = `A runner that was serving has crashed${isExplained ? "" : ", and the launcher can't see why"}. A Code node is the usual cause`
  if (isShared) return `${what}, and any other task in that runner has failed too. ${KEEP_TASKS_APART}`
  return `${what}. ${testimony ? "Mend the one that the line about the exit names." : "Look in n8n for the execution that failed at this time."}`
}

export const endedWithBroker = ({ pid }: Run): string =>
  `The runner (pid ${pid}) may only have lost the task broker, as the launcher did during that run. Its end does not count as a failure`

export const writtenOff = (pid: number): string =>
  `Tasks wait beside the runner (pid ${pid}), whose connection may have gone silent as the launcher's did. It is left running, but no longer counts toward the limit. Check that no firewall or proxy drops connections to n8n.`

export const PROCESS_LIMIT_HIT =
  "The kernel has refused a new process or thread since this runner's launch, because the container's limit on them is reached (pids.events). A runner needs about a dozen. Raise the limit: --pids-limit in Docker, pids_limit in Compose, or TasksMax in systemd."

export const runEnded = (run: Run): Array<Line> => {
  const neverUp = run.testimony ? ", never registered with n8n" : ", its health port never seen open"
  const facts = `${describeExit(run.exit)} (pid ${run.pid}, after ${inSeconds(run.lifetimeMs)}${run.wasUp ? "" : neverUp})`
  const tasks = describeTestimony(run.testimony)
  const withFacts = (line: Line): Array<Line> => [line, ["info", `Runner ended with ${facts}`]]
  const failure = (text: string): Array<Line> => [["error", `Runner process exited with error: ${text}`]]
  switch (run.ending) {
    case "idle":
      return withFacts(["info", "Runner process exited on idle timeout"])
    case "early":
      return [["info", `Runner ended before its idle timeout, with ${facts}${tasks && `.${tasks}`}`]]
    case "stopped":
      return [["info", `Runner stopped with ${facts}`]]
    case "unresponsive":
      return withFacts(["warn", `Unresponsive runner process was terminated${tasks && `.${tasks}`}`])
    case "killed":
      return [["error", `Runner had not stopped, and was killed with ${facts}${tasks && `.${tasks}`}`]]
    case "error":
    case "signal":
      return failure(`${facts}.${tasks} ${describeKill(run)}${describeLastWords(run.lastWords)}`)
    case "spawn_failed":
      return failure(`${describeExit(run.exit)}.`)
  }
}

const WITHOUT_PRELOAD = `To rule out the launcher's preload, set ${VARIABLES.preload.name}=false. `

export const crashLoop = (failures: number, { exit, lastWords, testimony }: Run): string =>
  `Runner is in a crash loop: ${failures} runs in a row failed, the last with ${describeExit(exit)}. Tasks wait until it is mended. ${testimony ? WITHOUT_PRELOAD : ""}${describeLastWords(lastWords)}${lastWords.lines.length > 0 ? "" : " Check its command and args, with --check."}`

type FailedCheck = Extract<RunnerEvent, { _tag: "HealthCheckFailed" }>

const ADVICE_BY_SYMPTOM: Readonly<Record<FailedCheck["symptom"], string>> = {
  starting: "The runner is not up yet, so it is still starting. If that lasts, --trial can show what holds it up.",
  silent: `A Code node that computes without a pause does this. To let one run for over 30 s, set both N8N_RUNNERS_HEARTBEAT_INTERVAL on n8n, and ${VARIABLES.taskTimeoutText.name} on n8n and on the launcher, above its length in seconds.`,
  other: "The launcher can't see why. The runner's own output may say, at the log level debug.",
}

export const failedCheck = ({
  failures,
  limit,
  cause,
  symptom,
  isFatal,
  longTaskMs,
  tasks,
}: FailedCheck): Array<Line> => {
  const lines: Array<Line> = []
  if (failures <= limit) lines.push(["warn", `Found runner unresponsive (${failures}/${limit})`])
  if (failures === 1)
    lines.push(["warn", `Health check: ${cause}.${describeTasks(tasks)} ${ADVICE_BY_SYMPTOM[symptom]}`, "health"])
  if (isFatal) lines.push(["warn", "Found runner unresponsive too many times, killing it"])
  else if (failures === limit) {
    const until = `${VARIABLES.taskTimeoutText.name} (${inSeconds(longTaskMs)}) has passed, or its connection to n8n has ended`
    lines.push(["info", `The runner may be computing a long task, so it is left alone until ${until}`])
  }
  return lines
}
