import * as Effect from "effect/Effect"
import * as Either from "effect/Either"
import { makeBrokerClient } from "../broker/BrokerClient.js"
import { Findings } from "../config/findings.js"
import type { Host } from "../config/host.js"
import { resolveRunners } from "../config/runners/resolve.js"
import { type Reading, readSettings } from "../config/variables/read.js"
import { brokerAddress, VARIABLES } from "../config/variables/variables.js"
import { type BrokerFault, explain } from "../domain/faults.js"
import { clientLayer } from "../lib/http.js"
import { locateCommand } from "../runner/executable.js"
import { print, terminalWidth } from "./print.js"
import { type Report, renderReport, type Verdict } from "./report.js"

/** Tries the broker and the token once each. A token is never sent to an address that the operator did not mean. */
const tryBroker = (
  { settings, unusable }: Reading,
  findings: Findings,
): Effect.Effect<Pick<Report, "broker" | "token">> =>
  Effect.gen(function* () {
    if (unusable.has(VARIABLES.brokerUri.name)) return { broker: "skipped", token: "skipped" }
    const client = yield* Effect.provide(makeBrokerClient(settings), clientLayer)
    const verdictOf = (attempt: Effect.Effect<unknown, BrokerFault>): Effect.Effect<Verdict> =>
      Effect.match(attempt, {
        onSuccess: () => "ok",
        onFailure: (fault) => {
          findings.error(explain(fault, brokerAddress(settings)))
          return "FAILED"
        },
      })
    const broker = yield* verdictOf(client.checkReady)
    const canAsk = broker === "ok" && !unusable.has(VARIABLES.authToken.name)
    return { broker, token: canAsk ? yield* verdictOf(client.requestGrant) : "skipped" }
  })

/** `--check`: starts nothing, prints what would happen, and gives 0 if all of it would work. */
export const check = (types: ReadonlyArray<string>, host: Host): Effect.Effect<0 | 1> =>
  Effect.gen(function* () {
    const reading = readSettings(host)
    const findings = new Findings(reading.findings)
    const runners = resolveRunners(types, reading.settings, host, findings)
    for (const runner of runners.filter(({ command }) => command !== "")) {
      const located = locateCommand(runner, host.env.PATH)
      if (Either.isLeft(located)) findings.error(`Runner type ${runner.type} can't start: ${located.left.problem}.`)
    }
    const tried = yield* tryBroker(reading, findings)
    yield* print(
      renderReport({ settings: reading.settings, runners, findings: findings.all, ...tried }, terminalWidth()),
      "stdout",
    )
    return findings.all.some(({ level }) => level === "error") ? 1 : 0
  })
