// The command line's grammar. It is a bundle of its own, loaded only when there is a flag to parse.

import { stripVTControlCharacters } from "node:util"
import * as Args from "@effect/cli/Args"
import * as CliConfig from "@effect/cli/CliConfig"
import * as Command from "@effect/cli/Command"
import * as HelpDoc from "@effect/cli/HelpDoc"
import * as Options from "@effect/cli/Options"
import * as NodeFileSystem from "@effect/platform-node/NodeFileSystem"
import * as NodePath from "@effect/platform-node/NodePath"
import * as NodeTerminal from "@effect/platform-node/NodeTerminal"
import * as Console from "effect/Console"
import * as Deferred from "effect/Deferred"
import * as Effect from "effect/Effect"
import * as Layer from "effect/Layer"
import { DEFAULT_CONFIG_PATH, VARIABLES } from "../config/variables.js"
import { escapeLine, withoutValue } from "../lib/safeText.js"
import { NAME, VERSION } from "../lib/version.js"

/** What the command line asks for. Plain data, since it crosses from one bundle to another. */
export type Invocation =
  | { readonly _tag: "Launch"; readonly types: ReadonlyArray<string> }
  | { readonly _tag: "Check" | "Trial" | "Prepare"; readonly types: ReadonlyArray<string> }
  | { readonly _tag: "Probe" }
  | { readonly _tag: "Print"; readonly text: string; readonly exitCode: 0 | 1 }

/** The flags that do something in place of serving. */
const MODES = {
  check: "Report on the configuration of the given types, or of all, and try the broker. Start nothing.",
  trial:
    "Start the runners of the given types, or of all, and run tasks that load their modules. Needs no n8n and no token.",
  prepare: "Record a boot cache for the JavaScript runner, which shortens its cold start. Needs no n8n and no token.",
  probe: "Exit 0 if the launcher on this host is alive.",
} as const

type Mode = keyof typeof MODES

const flag = (mode: Mode): Options.Options<boolean> => Options.withDescription(Options.boolean(mode), MODES[mode])

const command = Command.make(NAME, {
  check: flag("check"),
  trial: flag("trial"),
  prepare: flag("prepare"),
  probe: flag("probe"),
  types: Args.text({ name: "TYPE" }).pipe(
    Args.withDescription("A runner type to serve, such as javascript or python."),
    Args.repeated,
  ),
}).pipe(Command.withDescription("Starts n8n's task runners when a Code node needs one."))

const MAIN_VARIABLES = [
  [VARIABLES.authToken, "The secret shared with n8n (required)."],
  [VARIABLES.brokerUri, `n8n's task broker (${VARIABLES.brokerUri.fallback}).`],
  [VARIABLES.brokers, "In its place, the names of queue-mode workers."],
  [VARIABLES.configPath, `The config file (${DEFAULT_CONFIG_PATH}).`],
  [VARIABLES.passEnv, "Names of variables to pass to every runner."],
  [VARIABLES.logLevel, "debug, info, warn or error (info)."],
] as const

const footer: HelpDoc.HelpDoc = HelpDoc.blocks([
  HelpDoc.p("--help (or -h) prints this, and --version the version."),
  HelpDoc.h1("ENVIRONMENT"),
  ...MAIN_VARIABLES.map(([{ name }, meaning]) => HelpDoc.p(`  ${name.padEnd(32)}${meaning}`)),
  HelpDoc.p("docs/configuration.md lists every variable and key."),
])

const ALL_MODES = Object.keys(MODES) as ReadonlyArray<Mode>
const SWITCHES = ALL_MODES.map((mode) => `--${mode}`)
/** The library takes an unknown flag for an argument, and brings flags that mean nothing here, such as --wizard. */
const FLAGS = ["--help", "-h", "--version", ...SWITCHES]

const services = Layer.mergeAll(
  CliConfig.layer({ isCaseSensitive: true, showBuiltIns: false, showTypes: false }),
  NodeFileSystem.layer,
  NodePath.layer,
  NodeTerminal.layer,
)

const refuse = (problem: string): Invocation => ({
  _tag: "Print",
  text: `${escapeLine(problem)}\nRun "${NAME} --help" for usage.`,
  exitCode: 1,
})

const invocationFrom = (
  parsed: Readonly<Record<Mode, boolean>> & { readonly types: ReadonlyArray<string> },
): Invocation => {
  const { types } = parsed
  const [mode, other] = ALL_MODES.filter((name) => parsed[name])
  if (other !== undefined) return refuse(`Give either --${mode} or --${other}, not both.`)
  if (mode === "probe") return { _tag: "Probe" }
  if (mode === "check") return { _tag: "Check", types }
  if (mode === "trial") return { _tag: "Trial", types }
  if (mode === "prepare") return { _tag: "Prepare", types }
  if (types.length === 0) return refuse(`Missing runner type. Name at least one, as in "${NAME} javascript".`)
  return { _tag: "Launch", types }
}

/** What the library says of every flag and argument. A switch here takes no value, whatever that says. */
const BOILERPLATE = /^ +(A true or false value|A user-defined piece of text|This (setting|argument) .*)\.\n/gm

/** The library colours even redirected text, and spaces it widely. */
const plain = (text: unknown): string =>
  stripVTControlCharacters(String(text))
    .replace(`${NAME}\n`, "")
    .replace(BOILERPLATE, "")
    .replace(/\n\s*\n(?= )/g, "\n")
    .replace(/\n\s*\n/g, "\n\n")
    .trim()

/** Runs the Command, and gives what it decided or printed. */
const run = (argv: ReadonlyArray<string>): Effect.Effect<Invocation> =>
  Effect.gen(function* () {
    const result = yield* Deferred.make<Invocation>()
    const settle = (invocation: Invocation): Effect.Effect<void> => Deferred.succeed(result, invocation)
    const usual = yield* Console.consoleWith(Effect.succeed)
    const console: Console.Console = {
      ...usual,
      log: (text) => settle({ _tag: "Print", text: plain(text), exitCode: 0 }),
      error: (text) => settle(refuse(plain(text))),
    }
    const cli = Command.run(
      Command.withHandler(command, (parsed) => settle(invocationFrom(parsed))),
      { name: NAME, version: VERSION, footer },
    )
    yield* Effect.ignore(Console.withConsole(cli(["node", NAME, ...argv]), console))
    return yield* Deferred.await(result)
  }).pipe(Effect.provide(services))

export const parseArguments = async (argv: ReadonlyArray<string>): Promise<Invocation> => {
  const words = argv.filter((word) => word !== "--")
  const unknown = words.find((word) => word.startsWith("-") && !FLAGS.includes(word))
  if (unknown !== undefined) return refuse(`Unknown flag ${withoutValue(unknown)}`)
  // The library sees a flag only in front of the arguments, and would read a type such as "no" as the flag's value.
  const flags = FLAGS.filter((flag) => words.includes(flag)).flatMap((flag) =>
    SWITCHES.includes(flag) ? [flag, "true"] : flag,
  )
  return Effect.runPromise(run([...flags, ...words.filter((word) => !FLAGS.includes(word))]))
}
