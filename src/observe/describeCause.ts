// The wording of each known cause, with its remedy.

import type { Circumstances } from "../domain/Events.js"
import type { KnownCause } from "../domain/Run.js"
import { countsOnlyAtEnd, matchesIn } from "../outside/outputPatterns.js"

const PAYLOAD =
  "raise N8N_RUNNERS_MAX_PAYLOAD (in bytes), which counts on both sides: set it on n8n and on the launcher, and name it in N8N_RUNNERS_LAUNCHER_PASS_ENV"

/** A cause that is not here is only evidence. */
const REMEDIES: Readonly<Partial<Record<KnownCause, string>>> = {
  "out-of-heap":
    "The runner ran out of heap. Raise --max-old-space-size (in MiB) in the NODE_OPTIONS that it gets, and keep the container's memory limit above that for all runners together: two can be up by default.",
  "grant-refused":
    "The task broker refused the runner's grant, which works once and lasts 30 s (15 s on older n8n). If the runner takes longer to boot, or n8n to let it in, give that one more CPU, or raise N8N_RUNNERS_GRANT_TOKEN_TTL on an n8n that has it.",
  frozen:
    'The runner freezes JavaScript\'s built-in objects, and some code has tried to change one. A package that is named in NODE_FUNCTION_ALLOW_EXTERNAL loads before that. If it is named already, it works only in insecure mode, which takes the guards off every task: put N8N_RUNNERS_INSECURE_MODE=true in "env-overrides" in the config file, with "args" that have only the script.',
  "code-generation":
    'Some code builds functions from text, which a flag of the runner forbids. To allow that, give the runner "args" without --disallow-code-generation-from-strings in the config file. Every task can then use eval, which weakens the sandbox.',
  "native-library":
    "A native library was not found. Install it in the image. If it lies outside the system's folders, set LD_LIBRARY_PATH to its folder, and name that variable in N8N_RUNNERS_LAUNCHER_PASS_ENV.",
  "missing-module":
    "The runner can't find a module. Install it where the runner looks, or correct the allow-list or the args that name it.",
  "standard-stream":
    "The runner's stdout and stderr are sockets, which can't be opened by name. In a script, write >&2 for >/dev/stderr, and leave >/dev/stdout out.",
  payload: `A message between n8n and the runner was too large. Pass less data through the Code node, or ${PAYLOAD}.`,
  "hung-up": `The runner's connection to n8n was closed, and the launcher's was not. One possible cause is a result that is too large. If so, ${PAYLOAD}. Another is a missed heartbeat, which n8n's log would show.`,
  "stray-rejection":
    "A promise failed with nothing waiting for it, most likely because a Code node did not await it. The runner carries on, so that execution may succeed although its request failed. Look for a missing await, or for forEach(async ...).",
  "fatal-rejection": `The runner may have ended because a Code node did not await a promise. To have it survive that, add --unhandled-rejections=warn to the node command that starts it. The launcher can do so only where "command" is node and "args" name n8n's own script.`,
  "crashes-on-probe":
    "This version of n8n's runner crashes on any connection to its health port. The launcher now checks only that the port is open, so it can't see a hung runner. Point no probe at that port. Upgrading n8n and its runner ends this.",
  "stop-timeout":
    "The runner ended when its own time to stop ran out, so tasks may have been cut short. Raise N8N_RUNNERS_LAUNCHER_GRACEFUL_SHUTDOWN_TIMEOUT, and the container's grace period with it.",
  heartbeat:
    "n8n has dropped the runner as unresponsive, as it does when a Code node computes through its heartbeat. To allow that, raise N8N_RUNNERS_HEARTBEAT_INTERVAL on n8n.",
}

/** The shortest life that n8n gives a grant by default. */
const GRANT_LIFE_MS = 15_000

const FRESH_GRANT_REFUSED =
  "The task broker refused the runner's grant, though it was under 15 s old. Either a load balancer has sent the runner to another broker than the one that issued it, or n8n has restarted. For several brokers, set N8N_RUNNERS_LAUNCHER_BROKERS to their own name."

const SPENT_GRANT_REFUSED =
  "The runner lost its connection to the task broker and can't get back in, because a grant works once. The next task gets a new runner. n8n's log may say why the connection ended."

export const remedyFor = (cause: KnownCause, { afterMs = GRANT_LIFE_MS, wasLetIn }: Circumstances = {}): string => {
  if (cause === "grant-refused" && wasLetIn) return SPENT_GRANT_REFUSED
  return cause === "grant-refused" && afterMs < GRANT_LIFE_MS ? FRESH_GRANT_REFUSED : (REMEDIES[cause] ?? "")
}

/** The remedy for an error that a task or an interpreter has reported, if one is known. */
export const remedyIn = (error: string): string | undefined =>
  matchesIn([error])
    .filter(({ cause }) => !countsOnlyAtEnd(cause))
    .map(({ cause }) => remedyFor(cause))[0]
