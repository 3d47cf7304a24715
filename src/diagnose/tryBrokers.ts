import * as Effect from "effect/Effect"
import * as Schedule from "effect/Schedule"
import { type BrokerRoutes, makeBrokerClient } from "../broker/BrokerClient.js"
import type { Findings } from "../config/findings.js"
import type { BrokerTarget, SettingsRead } from "../config/readSettings.js"
import { VARIABLES } from "../config/variables.js"
import type { BrokerFault } from "../domain/BrokerFault.js"
import { describeAtCap, describeSeveral, describeTooMany, describeUnanswered } from "../fleet/describe.js"
import { brokersAt, type ListedBroker, MAX_BROKERS, MUSL_MAX_ADDRESSES, mayBeSeveral } from "../fleet/names.js"
import { answerFor, makeResolver, type Resolver } from "../fleet/Resolver.js"
import { type Address, authorityOf, hostAndPortOf, isIpAddress } from "../lib/address.js"
import { clientLayer } from "../lib/network.js"
import { explain, listedTarget } from "../observe/describeFault.js"

type Result = "ok" | "FAILED" | "skipped"
type Rows = ReadonlyArray<ReadonlyArray<string>>

/** A live launcher that retries a wrong token can use up the broker's rate, and a 429 would hide the cause. */
const WHILE_RATE_LIMITED = {
  schedule: Schedule.spaced(1000),
  times: 3,
  while: ({ kind }: BrokerFault): boolean => kind === "rate-limited",
}

/** Tries a broker and then the token, once each. */
const tryBroker = (
  routes: BrokerRoutes,
  target: BrokerTarget,
  { unusable }: SettingsRead,
  findings: Findings,
): Effect.Effect<readonly [broker: Result, token: Result]> =>
  Effect.gen(function* () {
    const resultOf = (attempt: Effect.Effect<unknown, BrokerFault>): Effect.Effect<Result> =>
      Effect.match(Effect.retry(attempt, WHILE_RATE_LIMITED), {
        onSuccess: () => "ok",
        onFailure: (fault) => {
          findings.error(explain(fault, target))
          return "FAILED"
        },
      })
    const broker = yield* resultOf(routes.checkReady)
    const canAsk = broker === "ok" && !unusable.has(VARIABLES.authToken.name)
    return [broker, canAsk ? yield* resultOf(routes.requestGrant) : "skipped"]
  })

const brokersOf = (
  { host, port }: Address,
  resolver: Resolver["Type"],
  findings: Findings,
): Effect.Effect<ReadonlyArray<ListedBroker>> =>
  Effect.gen(function* () {
    if (isIpAddress(host)) return brokersAt([host], port)
    const { addresses, code } = yield* answerFor(resolver, host)
    if (addresses.length === 0) findings.error(describeUnanswered(host, code))
    if (addresses.length === MUSL_MAX_ADDRESSES) findings.warn(describeAtCap(host))
    return brokersAt(addresses, port)
  })

/**
 * Tries each broker, and gives the report's rows. A token is never sent to an address that the operator did not mean.
 */
export const tryBrokers = (reading: SettingsRead, findings: Findings): Effect.Effect<Rows> =>
  Effect.gen(function* () {
    const { settings, unusable, broker: single } = reading
    if (unusable.has(VARIABLES.brokerUri.name) || unusable.has(VARIABLES.brokers.name))
      return ["Task broker", "Auth token"].map((what) => [what, "skipped"])
    const { at } = yield* Effect.provide(makeBrokerClient(settings), clientLayer)
    const resolver = makeResolver(settings.brokers)
    const atOnce = { concurrency: "unbounded" } as const

    if (settings.brokers.length === 0) {
      const only = hostAndPortOf(settings.brokerUri)
      const lookUp = mayBeSeveral(only.host) ? answerFor(resolver, only.host) : Effect.succeed({ addresses: [] })
      const [{ addresses }, [broker, token]] = yield* Effect.all(
        [lookUp, tryBroker(at(settings.brokerUri), single, reading, findings)],
        atOnce,
      )
      if (addresses.length > 1) findings.warn(describeSeveral(only, addresses))
      return [
        ["Task broker", `${broker}, ${single.address}`],
        ["Auth token", token],
      ]
    }

    const byName = yield* Effect.forEach(settings.brokers, (entry) => brokersOf(entry, resolver, findings), atOnce)
    const brokers = [...new Map(byName.flat().map((broker) => [broker.uri, broker])).values()]
    if (brokers.length > MAX_BROKERS)
      findings.warn(describeTooMany(brokers.slice(MAX_BROKERS).map(({ label }) => label)))
    const rowOf = ({ uri, label }: ListedBroker): Effect.Effect<ReadonlyArray<string>> =>
      Effect.map(tryBroker(at(uri), listedTarget(label), reading, findings), ([broker, token]) => [
        `Task broker ${label}`,
        `${broker}, auth token ${token}`,
      ])
    const brokerRows = yield* Effect.forEach(brokers.slice(0, MAX_BROKERS), rowOf, atOnce)
    return [
      ...settings.brokers.flatMap((entry, index) =>
        isIpAddress(entry.host)
          ? []
          : [[`Name ${authorityOf(entry)}`, byName[index]?.map(({ label }) => label).join(", ") || "no address"]],
      ),
      ...brokerRows,
    ]
  })
