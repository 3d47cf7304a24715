// What a runner's own output gives away.
import type { KnownCause, PrintedCause } from "../domain/Run.js"

/** These causes are worth a warning as soon as they are printed. */
const AT_ONCE = {
  "out-of-heap": /JavaScript heap out of memory/,
  "grant-refused":
    /Unexpected server response: 403|rejected WebSocket connection: HTTP 403|Authentication failed with status 403/,
  frozen:
    /Cannot assign to read only property '(?!prependListener)|Cannot (?:add|define) property .{1,80}, object is not extensible|Cannot redefine property/,
  "code-generation": /Code generation from strings disallowed/,
  "native-library": /cannot open shared object file|Error loading shared library/,
  "missing-module": /Allowlisted module '|Cannot find (?:module|package) '|No module named/,
  "standard-stream":
    /\/(?:dev\/std(?:err|out)|(?:dev|proc\/self)\/fd\/[12])'?: No such device or address|No such device or address: '\/dev\/std|ENXIO: .{0,40}'\/dev\/std/,
  payload: /Max payload size exceeded|1009 \(message too big\)/,
  "stray-rejection": /UnhandledPromiseRejectionWarning/,
}

/** These mean something only once the run has ended. */
const AT_END = {
  "hung-up": /Connection to task broker closed unexpectedly/,
  "fatal-rejection": /true \/\* fromPromise \*\/|ERR_UNHANDLED_REJECTION/,
  "task-code": /evalmachine\.<anonymous>/,
  timer: /at (?:Timeout\._onTimeout|Immediate\.)/,
  idle: /^Received IDLE_TIMEOUT signal|^Reached idle timeout/,
  starting: /^Health check server listening on |^Starting runner\.\.\.$/,
  signalled: /^Received SIG[A-Z]+ signal/,
  registered: /^Registered with broker$/,
  "crashes-on-probe": /Cannot assign to read only property 'prependListener'/,
  "stop-timeout": /Shutdown timeout reached|Timeout while waiting for tasks to finish/,
}

const SIGNS: Readonly<Record<PrintedCause, RegExp>> = { ...AT_ONCE, ...AT_END }

export const countsOnlyAtEnd = (cause: KnownCause): boolean => !(cause in AT_ONCE)

/** A known cause, and the line of a runner's output that showed it. */
export interface OutputMatch {
  readonly cause: KnownCause
  readonly line: string
}

const ALL = Object.keys(SIGNS) as ReadonlyArray<PrintedCause>

/** One pass over a whole batch rules out nearly every line of a busy log. */
const ANY_SIGN = new RegExp(ALL.map((cause) => SIGNS[cause].source).join("|"), "m")

/** The Python runner prints a task's own text behind this. */
export const isTaskText = (line: string): boolean => line.startsWith("[user code]")

/** The causes that the runner's own lines show, in the order of those lines. */
export const matchesIn = (lines: ReadonlyArray<string>): ReadonlyArray<OutputMatch> => {
  if (!ANY_SIGN.test(lines.join("\n"))) return []
  return lines
    .filter((line) => !isTaskText(line) && ANY_SIGN.test(line))
    .flatMap((line) => ALL.filter((cause) => SIGNS[cause].test(line)).map((cause) => ({ cause, line })))
}

const FRAMES: ReadonlyArray<KnownCause> = ["task-code", "timer", "fatal-rejection"]

/** The causes that may explain a runner's end. The frames before a stray rejection belong to that, which it survived. */
export const withCause = (earlier: ReadonlyArray<KnownCause>, cause: KnownCause): ReadonlyArray<KnownCause> => {
  const kept = cause === "stray-rejection" ? earlier.filter((other) => !FRAMES.includes(other)) : earlier
  return kept.includes(cause) ? kept : [...kept, cause]
}
