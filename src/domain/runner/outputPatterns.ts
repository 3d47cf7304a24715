const PAYLOAD =
  "raise N8N_RUNNERS_MAX_PAYLOAD (in bytes), which counts on both sides: set it on n8n and on the launcher, and name it in N8N_RUNNERS_LAUNCHER_PASS_ENV"

/**
 * What a runner's own output gives away, each with the words to look for and its remedy. One that is `atEnd` means
 * something only once the run has ended. One with no remedy is only evidence.
 */
const CAUSES = {
  "out-of-heap": {
    sign: /JavaScript heap out of memory/,
    remedy:
      "The runner ran out of heap. Raise --max-old-space-size (in MiB) in the NODE_OPTIONS that it gets, and keep the container's memory limit above that for all runners together: two can be up by default.",
  },
  "grant-refused": {
    sign: /Unexpected server response: 403|rejected WebSocket connection: HTTP 403|Authentication failed with status 403/,
    remedy:
      "The task broker refused the runner's grant, which works once and lasts 30 s (15 s on older n8n). If the runner takes longer to boot, or n8n to let it in, give that one more CPU, or raise N8N_RUNNERS_GRANT_TOKEN_TTL on an n8n that has it.",
  },
  frozen: {
    sign: /Cannot assign to read only property '(?!prependListener)|Cannot (?:add|define) property .{1,80}, object is not extensible|Cannot redefine property/,
    remedy:
      'The runner freezes JavaScript\'s built-in objects, and some code has tried to change one. A package that is named in NODE_FUNCTION_ALLOW_EXTERNAL loads before that. If it is named already, it works only in insecure mode, which takes the guards off every task: put N8N_RUNNERS_INSECURE_MODE=true in "env-overrides" in the config file, with "args" that have only the script.',
  },
  "code-generation": {
    sign: /Code generation from strings disallowed/,
    remedy:
      'Some code builds functions from text, which a flag of the runner forbids. To allow that, give the runner "args" without --disallow-code-generation-from-strings in the config file. Every task can then use eval, which weakens the sandbox.',
  },
  "native-library": {
    sign: /cannot open shared object file|Error loading shared library/,
    remedy:
      "A native library was not found. Install it in the image. If it lies outside the system's folders, set LD_LIBRARY_PATH to its folder, and name that variable in N8N_RUNNERS_LAUNCHER_PASS_ENV.",
  },
  "missing-module": {
    sign: /Allowlisted module '|Cannot find (?:module|package) '|No module named/,
    remedy:
      "The runner can't find a module. Install it where the runner looks, or correct the allow-list or the args that name it.",
  },
  "standard-stream": {
    sign: /\/(?:dev\/std(?:err|out)|(?:dev|proc\/self)\/fd\/[12])'?: No such device or address|No such device or address: '\/dev\/std|ENXIO: .{0,40}'\/dev\/std/,
    remedy:
      "The runner's stdout and stderr are sockets, which can't be opened by name. In a script, write >&2 for >/dev/stderr, and leave >/dev/stdout out.",
  },
  payload: {
    sign: /Max payload size exceeded|1009 \(message too big\)/,
    remedy: `A message between n8n and the runner was too large. Pass less data through the Code node, or ${PAYLOAD}.`,
  },
  "hung-up": {
    sign: /Connection to task broker closed unexpectedly/,
    atEnd: true,
    remedy: `The runner's connection to n8n was closed, and the launcher's was not. One possible cause is a result that is too large. If so, ${PAYLOAD}. Another is a missed heartbeat, which n8n's log would show.`,
  },
  "stray-rejection": {
    sign: /UnhandledPromiseRejectionWarning/,
    remedy:
      "A promise failed with nothing waiting for it, most likely because a Code node did not await it. The runner carries on, so that execution may succeed although its request failed. Look for a missing await, or for forEach(async ...).",
  },
  "fatal-rejection": {
    sign: /true \/\* fromPromise \*\/|ERR_UNHANDLED_REJECTION/,
    atEnd: true,
    remedy: `The runner may have ended because a Code node did not await a promise. To have it survive that, add --unhandled-rejections=warn to the node command that starts it. The launcher can do so only where "command" is node and "args" name n8n's own script.`,
  },
  "task-code": { sign: /evalmachine\.<anonymous>/, atEnd: true, remedy: "" },
  timer: { sign: /at (?:Timeout\._onTimeout|Immediate\.)/, atEnd: true, remedy: "" },
  idle: { sign: /^Received IDLE_TIMEOUT signal|^Reached idle timeout/, atEnd: true, remedy: "" },
  starting: { sign: /^Health check server listening on |^Starting runner\.\.\.$/, atEnd: true, remedy: "" },
  signalled: { sign: /^Received SIG[A-Z]+ signal/, atEnd: true, remedy: "" },
  registered: { sign: /^Registered with broker$/, atEnd: true, remedy: "" },
  "crashes-on-probe": {
    atEnd: true,
    sign: /Cannot assign to read only property 'prependListener'/,
    remedy:
      "This version of n8n's runner crashes on any connection to its health port. The launcher now checks only that the port is open, so it can't see a hung runner. Point no probe at that port. Upgrading n8n and its runner ends this.",
  },
  "stop-timeout": {
    sign: /Shutdown timeout reached|Timeout while waiting for tasks to finish/,
    atEnd: true,
    remedy:
      "The runner ended when its own time to stop ran out, so tasks may have been cut short. Raise N8N_RUNNERS_LAUNCHER_GRACEFUL_SHUTDOWN_TIMEOUT, and the container's grace period with it.",
  },
} as const

type PrintedCause = keyof typeof CAUSES
/** Only a preload can tell of a missed heartbeat. */
export type KnownCause = PrintedCause | "heartbeat"

const HEARTBEAT =
  "n8n has dropped the runner as unresponsive, as it does when a Code node computes through its heartbeat. To allow that, raise N8N_RUNNERS_HEARTBEAT_INTERVAL on n8n."

/** A known cause, and the line of a runner's output that showed it. */
export interface OutputMatch {
  readonly cause: KnownCause
  readonly line: string
}

const ALL = Object.keys(CAUSES) as ReadonlyArray<PrintedCause>
/** One pass over a whole batch rules out nearly every line of a busy log. */
const ANY_SIGN = new RegExp(ALL.map((cause) => CAUSES[cause].sign.source).join("|"), "m")

/** The Python runner prints a task's own text behind this. */
export const isTaskText = (line: string): boolean => line.startsWith("[user code]")

/** The causes that the runner's own lines show, in the order of those lines. */
export const matchesIn = (lines: ReadonlyArray<string>): ReadonlyArray<OutputMatch> => {
  if (!ANY_SIGN.test(lines.join("\n"))) return []
  return lines
    .filter((line) => !isTaskText(line) && ANY_SIGN.test(line))
    .flatMap((line) => ALL.filter((cause) => CAUSES[cause].sign.test(line)).map((cause) => ({ cause, line })))
}

/** The remedy for an error that a task or an interpreter has reported, if one is known. */
export const remedyIn = (error: string): string | undefined =>
  matchesIn([error])
    .filter(({ cause }) => !countsOnlyAtEnd(cause))
    .map(({ cause }) => remedyFor(cause))[0]

const FRAMES: ReadonlyArray<KnownCause> = ["task-code", "timer", "fatal-rejection"]

/** The causes that may explain a runner's end. The frames before a stray rejection belong to that, which it survived. */
export const withCause = (earlier: ReadonlyArray<KnownCause>, cause: KnownCause): ReadonlyArray<KnownCause> => {
  const kept = cause === "stray-rejection" ? earlier.filter((other) => !FRAMES.includes(other)) : earlier
  return kept.includes(cause) ? kept : [...kept, cause]
}

export const countsOnlyAtEnd = (cause: KnownCause): boolean => cause === "heartbeat" || "atEnd" in CAUSES[cause]

/** Node words an unawaited Error as it does any other throw, so a crash in task code may be one unless a timer threw. */
export const mayBeRejection = (causes: ReadonlyArray<KnownCause>): boolean =>
  !causes.includes("stray-rejection") &&
  (causes.includes("fatal-rejection") || (causes.includes("task-code") && !causes.includes("timer")))

/** The shortest life that n8n gives a grant by default. */
const GRANT_LIFE_MS = 15_000
const FRESH_GRANT_REFUSED =
  "The task broker refused the runner's grant, though it was under 15 s old. Either a load balancer has sent the runner to another broker than the one that issued it, or n8n has restarted. For several brokers, set N8N_RUNNERS_LAUNCHER_BROKERS to their own name."
const SPENT_GRANT_REFUSED =
  "The runner lost its connection to the task broker and can't get back in, because a grant works once. The next task gets a new runner. n8n's log may say why the connection ended."

/** What was known of the runner at the match. */
export interface Circumstances {
  /** The time since its launch, and so since its grant. */
  readonly afterMs?: number
  /** It has taken a task, or has said that it is registered. A TCP connection comes before the grant is checked. */
  readonly wasLetIn?: boolean
}

export const remedyFor = (cause: KnownCause, { afterMs = GRANT_LIFE_MS, wasLetIn }: Circumstances = {}): string => {
  if (cause === "heartbeat") return HEARTBEAT
  if (cause === "grant-refused" && wasLetIn) return SPENT_GRANT_REFUSED
  return cause === "grant-refused" && afterMs < GRANT_LIFE_MS ? FRESH_GRANT_REFUSED : CAUSES[cause].remedy
}
