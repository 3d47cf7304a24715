// The part of the command line that the main bundle holds: which command is meant, how one answers, and `--probe`.

import { HttpClient } from "@effect/platform/HttpClient"
import * as Cause from "effect/Cause"
import * as Effect from "effect/Effect"
import * as Either from "effect/Either"
import { Findings } from "../config/findings.js"
import type { Host } from "../config/host.js"
import { readVariable } from "../config/readSettings.js"
import { VARIABLES } from "../config/variables.js"
import { authorityOf } from "../lib/address.js"
import { clientLayer, expectOk } from "../lib/network.js"
import { escapeLine } from "../lib/safeText.js"
import { describeBug } from "../observe/bug.js"
import type { Invocation } from "./parser.js"

/** A list of types has nothing to parse, and the parser would stay in memory. So it is loaded only for anything else. */
export const invocationOf = async (argv: ReadonlyArray<string>): Promise<Invocation> =>
  argv.length > 0 && !argv.some((word) => word.startsWith("-"))
    ? { _tag: "Launch", types: argv }
    : (await import("./parser.js")).parseArguments(argv)

/** Writes a command's answer, and waits until it is out or its reader has gone. */
export const print = (text: string, stream: "stdout" | "stderr"): Effect.Effect<void> =>
  Effect.async((resume) => {
    process[stream].on("error", () => {}).write(`${text}\n`, () => resume(Effect.void))
  })

/** Turns a defect in a command into one line on stderr, and exit code 1. */
export const withBugReport = (command: Effect.Effect<number>): Effect.Effect<number> =>
  Effect.catchAllCause(command, (cause) => Effect.as(print(escapeLine(describeBug(Cause.squash(cause))), "stderr"), 1))

const PROBE_TIMEOUT_MS = 3000

/** Where to reach a server that is bound to `address`. */
const reachable = (address: string | undefined): string =>
  address === undefined || address === "0.0.0.0" ? "127.0.0.1" : address === "::" ? "::1" : address

/** `--probe`: 0 if the launcher on this host answers /healthz. It reads no setting but the port and the address. */
export const probe = (host: Host): Effect.Effect<0 | 1> =>
  Effect.gen(function* () {
    const [address, port] = yield* Either.all([
      readVariable(VARIABLES.healthAddress, host, new Findings()),
      readVariable(VARIABLES.healthPort, host, new Findings()),
    ])
    const url = `http://${authorityOf({ host: reachable(address), port })}/healthz`
    const client = yield* HttpClient
    yield* Effect.mapError(
      expectOk(client, { url, timeoutMs: PROBE_TIMEOUT_MS }),
      ({ cause }) => `No launcher answers: ${cause}.`,
    )
  }).pipe(
    Effect.provide(clientLayer),
    Effect.matchEffect({
      onSuccess: () => Effect.succeed(0 as const),
      onFailure: (problem) => Effect.as(print(escapeLine(problem), "stderr"), 1 as const),
    }),
  )
