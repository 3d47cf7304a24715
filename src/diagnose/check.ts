// `--check`, and its report.

import * as Effect from "effect/Effect"
import * as Redacted from "effect/Redacted"
import * as Schedule from "effect/Schedule"
import { adviceFor } from "../advice/advice.js"
import { type BrokerRoutes, makeBrokerClient } from "../broker/BrokerClient.js"
import { print } from "../cli/commands.js"
import { BUILT_IN_TYPES, builtIn, STOCK_ARGS, whyNoBuiltIn } from "../config/builtins.js"
import { timeZoneOf } from "../config/Config.js"
import { BASE } from "../config/environment.js"
import { type Finding, type Findings, hasError } from "../config/findings.js"
import type { Host } from "../config/host.js"
import type { Assignment, Runner } from "../config/Runner.js"
import { type BrokerTarget, readSettings, type SettingsRead } from "../config/readSettings.js"
import { resolveRunners } from "../config/resolveRunners.js"
import { GRANT_TOKEN, RUNNER_PORT, RUNNER_VARIABLES } from "../config/stockVariables.js"
import { entryRemedy } from "../config/suggest.js"
import { brokerAddress, type Settings, VARIABLES } from "../config/variables.js"
import type { BrokerFault } from "../domain/BrokerFault.js"
import { describeAtCap, describeSeveral, describeTooMany, describeUnanswered } from "../fleet/describe.js"
import { brokersAt, type ListedBroker, MAX_BROKERS, MUSL_MAX_ADDRESSES, mayBeSeveral } from "../fleet/names.js"
import { answerFor, makeResolver, type Resolver } from "../fleet/Resolver.js"
import { type Address, authorityOf, hostAndPortOf, isIpAddress } from "../lib/address.js"
import { clientLayer } from "../lib/network.js"
import { withoutArguments } from "../lib/safeText.js"
import { NAME, VERSION } from "../lib/version.js"
import { explain, listedTarget } from "../observe/describeFault.js"
import { COMPILE_CACHE } from "../preload/choose.js"
import { findingLines, render, summaryLine, table } from "./layout.js"
import { describeBootCache } from "./prepare.js"
import { startProblem } from "./startProblem.js"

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
const tryBrokers = (reading: SettingsRead, findings: Findings): Effect.Effect<Rows> =>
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

interface CheckReport {
  readonly settings: Settings
  readonly hasFile: boolean
  readonly runners: ReadonlyArray<Runner>
  readonly findings: ReadonlyArray<Finding>
  /** What came of trying the brokers, as rows. */
  readonly brokers: ReadonlyArray<ReadonlyArray<string>>
}

const HIDDEN = "(hidden)"
const FREE_PORT = "(a free port for each launch)"
const SHOWN = [...BASE, COMPILE_CACHE, ...RUNNER_VARIABLES.filter(({ secret }) => !secret).map(({ name }) => name)]

/** Any argument could be a secret. Shown are the stock ones, scripts, and the names of long flags. */
const shownArgument = (argument: string): string => {
  if (STOCK_ARGS.includes(argument) || /^[\w@./-]+\.([cm]?js|py)$/.test(argument)) return argument
  const [, flag, rest] = /^(--[a-z][a-z-]*)(=|$)/.exec(argument) ?? []
  return flag === undefined ? HIDDEN : rest ? `${flag}=${HIDDEN}` : flag
}

const shownValue = (name: string, { value }: Assignment, settings: Settings): string => {
  if (name === GRANT_TOKEN) return "(new for each launch)"
  const hasList = settings.brokers.length > 0
  if (name === VARIABLES.brokerUri.name) return hasList ? "(its broker's address)" : brokerAddress(settings.brokerUri)
  if (name === RUNNER_PORT && hasList) return FREE_PORT
  if (!SHOWN.includes(name) || value === Redacted.value(settings.authToken)) return HIDDEN
  return value || "(empty)"
}

const describePreload = ({ preload }: Runner): string => {
  if (preload === undefined) return "none, since the command is not Node with n8n's own JavaScript runner"
  return preload._tag === "File" ? `applies: ${preload.path}` : `none, since ${preload.reason}`
}

const runnerSection = (runner: Runner, settings: Settings, host: Host): Array<string> => {
  const variables = [...runner.env]
    .sort(([a], [b]) => (a < b ? -1 : 1))
    .map(([name, assignment]) => [name, assignment.origin, shownValue(name, assignment, settings)])
  const bootCache = describeBootCache(runner, host)
  const zone = timeZoneOf(runner)
  const facts = [
    ["command", withoutArguments(runner.command) || "(none)"],
    ["args", runner.args.map(shownArgument).join(" ") || "(none)"],
    ["workdir", runner.workdir],
    ...(zone ? [["time zone", zone]] : []),
    ["preload", describePreload(runner)],
    ...(bootCache ? [["boot cache", bootCache]] : []),
    ["max runners", String(runner.limit.max)],
    ["port", settings.brokers.length > 0 ? FREE_PORT : String(runner.port || "(none)")],
  ]
  return [
    `Runner type ${runner.type} (${runner.source})`,
    ...table(facts, "  "),
    "",
    ...table([["VARIABLE", "FROM", "VALUE"], ...variables], "  "),
  ]
}

/** Safe to paste into a bug report. What matters most comes last, where a terminal leaves it in view. */
const renderReport = ({ settings, hasFile, runners, findings, brokers }: CheckReport, host: Host): string => {
  const sections = [
    [`${NAME} ${VERSION}, Node ${process.versions.node}, ${process.platform} ${process.arch}`],
    ...runners.map((runner) => runnerSection(runner, settings, host)),
    table([["Config file", `${settings.configPath}${hasFile ? "" : " (absent)"}`], ...brokers], ""),
    findingLines(findings),
    ["No runner was started. --trial starts each one, and has it load the modules that it allows."],
    [summaryLine(findings)],
  ]
  return render(sections, Redacted.value(settings.authToken))
}

/**
 * With no type given, the check covers the file's. The image's arguments are both stock types, whatever the file has.
 */
const warnOfStockTypes = (runners: ReadonlyArray<Runner>, host: Host, findings: Findings): void => {
  const types = runners.map(({ type }) => type)
  for (const type of BUILT_IN_TYPES.filter((stock) => !types.includes(stock))) {
    const outcome = builtIn(type, host)
      ? "its built-in runner would serve, with its default allow-lists"
      : `the launcher would not start: ${whyNoBuiltIn(type, host).cause}`
    findings.warn(
      `The config file has no entry for ${type}. With the image's arguments, "javascript python", ${outcome}. ${entryRemedy(type, types)}`,
    )
  }
}

/** `--check`: starts nothing, prints what would happen, and gives 0 if all of it would work. */
export const check = (types: ReadonlyArray<string>, host: Host): Effect.Effect<0 | 1> =>
  Effect.gen(function* () {
    const reading = readSettings(host)
    const { settings, hasFile, runners, findings } = resolveRunners(types, reading, host, adviceFor("check"))
    for (const runner of runners.filter(({ command }) => command !== "")) {
      const problem = startProblem(runner, host.env.PATH)
      if (problem !== undefined) findings.error(`Runner type ${runner.type} can't start: ${problem}.`)
    }
    if (hasFile && types.length === 0 && runners.length > 0) warnOfStockTypes(runners, host, findings)
    const brokers = yield* tryBrokers(reading, findings)
    yield* print(renderReport({ settings, hasFile, runners, findings: findings.all, brokers }, host), "stdout")
    return hasError(findings.all) ? 1 : 0
  })
