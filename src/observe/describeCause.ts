// The wording of each known cause. docs/troubleshooting.md has the further remedies, under these words.

import { SURVIVE_REJECTIONS } from "../config/command.js"
import type { Circumstances } from "../domain/Events.js"
import type { KnownCause } from "../domain/Run.js"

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
