// The wording of how a run fared and how it ended. docs/troubleshooting.md has the further remedies, under these words.

import { SURVIVE_REJECTIONS } from "../config/command.js"
import { VARIABLES } from "../config/variables.js"
import type { Circumstances, EventOf } from "../domain/Events.js"
import type { KnownCause, Run } from "../domain/Run.js"
import { describeExit, describeLastWords, inSeconds, type Line, quote } from "../log/wording.js"
import { describeTasks, describeTestimony, TASK_TOPIC } from "../preload/describe.js"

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
  `Tasks wait beside the runner (pid ${pid}), whose connection may have gone silent as the launcher's did. It is not killed, but no longer counts toward the limit. Check that no firewall or proxy drops connections to n8n.`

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

type FailedCheck = EventOf<"HealthCheckFailed">

const ADVICE_BY_SYMPTOM: Readonly<Record<FailedCheck["symptom"], string>> = {
  starting: "The runner is not up yet, so it is still starting. If that lasts, --trial can show what holds it up.",
  silent: `A Code node that computes without a pause does this. To let one run for over 30 s, set both N8N_RUNNERS_HEARTBEAT_INTERVAL on n8n, and ${VARIABLES.taskTimeoutText.name} on n8n and on the launcher, above its length in seconds.`,
  other: "The launcher can't see why. The runner's own output may say, at the log level debug.",
}

export const failedCheck = (check: FailedCheck): Array<Line> => {
  const { failures, limit, cause, symptom, isFatal, longTaskMs, tasks } = check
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

type Wording = readonly [what: string, remedy: string]

const RAISE_PAYLOAD =
  "raise N8N_RUNNERS_MAX_PAYLOAD (in bytes) on n8n and on the launcher, and name it in N8N_RUNNERS_LAUNCHER_PASS_ENV."

/** A cause that is not here is only evidence. */
const WORDINGS: Readonly<Partial<Record<KnownCause, Wording>>> = {
  "out-of-heap": [
    "The runner ran out of heap.",
    "Raise --max-old-space-size (in MiB) in the NODE_OPTIONS that it gets, within the container's memory limit.",
  ],
  "grant-refused": [
    "The task broker refused the runner's grant, which works once and lasts 30 s (15 s on older n8n).",
    "If the runner or n8n is that slow, raise N8N_RUNNERS_GRANT_TOKEN_TTL on an n8n that has it.",
  ],
  frozen: [
    "The runner freezes JavaScript's built-in objects, and some code has tried to change one.",
    "Name its package in NODE_FUNCTION_ALLOW_EXTERNAL, which loads it before that.",
  ],
  "code-generation": [
    "Some code builds functions from text, which a flag of the runner forbids.",
    'To allow that, give the runner "args" without --disallow-code-generation-from-strings in the config file. Every task can then use eval, which weakens the sandbox.',
  ],
  "native-library": [
    "A native library was not found.",
    "Install it, with its folder in LD_LIBRARY_PATH and that name in N8N_RUNNERS_LAUNCHER_PASS_ENV if it is not a system folder.",
  ],
  "missing-module": ["The runner can't find a module.", "Install it where the runner looks."],
  "standard-stream": [
    "The runner's stdout and stderr are sockets, which can't be opened by name.",
    "In a script, write >&2 for >/dev/stderr, and leave >/dev/stdout out.",
  ],
  payload: ["A message between n8n and the runner was too large.", `To allow it, ${RAISE_PAYLOAD}`],
  "hung-up": [
    "The runner's connection to n8n was closed, and the launcher's was not. One possible cause is a result that is too large.",
    `If so, ${RAISE_PAYLOAD}`,
  ],
  heartbeat: [
    "n8n has dropped the runner as unresponsive, as it does when a Code node computes through its heartbeat.",
    "To allow that, raise N8N_RUNNERS_HEARTBEAT_INTERVAL on n8n.",
  ],
  "stray-rejection": [
    "A promise failed with nothing waiting for it, most likely because a Code node did not await it. That execution may succeed regardless.",
    "Look for a missing await, as in forEach(async ...).",
  ],
  "fatal-rejection": [
    "The runner may have ended because a Code node did not await a promise.",
    `To have it survive that, add ${SURVIVE_REJECTIONS} to the node command that starts it.`,
  ],
  "crashes-on-probe": [
    "This version of n8n's runner crashes on any connection to its health port. The launcher now checks only that the port is open, so it can't see a hung runner.",
    "Upgrade n8n and its runner to end this.",
  ],
  "stop-timeout": [
    "The runner ended when its own time to stop ran out, so tasks may have been cut short.",
    "Raise N8N_RUNNERS_LAUNCHER_GRACEFUL_SHUTDOWN_TIMEOUT, and the container's grace period with it.",
  ],
}

/** The shortest life that n8n gives a grant by default. */
const GRANT_LIFE_MS = 15_000
const FRESH_GRANT_REFUSED: Wording = [
  "The task broker refused the runner's grant, though it was under 15 s old. Either a load balancer has sent the runner to another broker, or n8n has restarted.",
  "For several brokers, set N8N_RUNNERS_LAUNCHER_BROKERS to their own name.",
]
const SPENT_GRANT_REFUSED: Wording = [
  "The runner lost its connection to the task broker and can't get back in, because a grant works once. The next task gets a new runner.",
  "n8n's log may say why the connection ended.",
]

export const wordingOf = (cause: KnownCause, { afterMs = GRANT_LIFE_MS, wasLetIn }: Circumstances = {}): Wording => {
  if (cause === "grant-refused" && wasLetIn) return SPENT_GRANT_REFUSED
  if (cause === "grant-refused" && afterMs < GRANT_LIFE_MS) return FRESH_GRANT_REFUSED
  return WORDINGS[cause] ?? ["", ""]
}

export const causeLine = (event: EventOf<"CauseSeen">): Line => {
  // Node's warning of a stray rejection names neither the error nor the code.
  const words = event.line && event.cause !== "stray-rejection" ? ` It wrote: ${quote(event.line)}` : ""
  const tasks = describeTasks(event.tasks)
  const [what, remedy] = wordingOf(event.cause, event)
  return ["warn", `${what}${tasks} ${remedy}${words}`, tasks ? TASK_TOPIC : `cause ${event.cause}`]
}
