import * as Args from "@effect/cli/Args"
import * as Command from "@effect/cli/Command"
import * as HelpDoc from "@effect/cli/HelpDoc"
import * as Options from "@effect/cli/Options"
import { DEFAULT_CONFIG_PATH, VARIABLES } from "../config/variables/variables.js"
import { NAME } from "../lib/version.js"

/** The flags that do something in place of serving. */
export const MODES = {
  check: "Report on the configuration of the given types, or of all, and try the broker. Start nothing.",
  trial:
    "Start the runners of the given types, or of all, and run tasks that load their modules. Needs no n8n and no token.",
  prepare: "Record a boot cache for the JavaScript runner, which shortens its cold start. Needs no n8n and no token.",
  probe: "Exit 0 if the launcher on this host is alive.",
} as const

export type Mode = keyof typeof MODES

const flag = (mode: Mode): Options.Options<boolean> => Options.withDescription(Options.boolean(mode), MODES[mode])

export const command = Command.make(NAME, {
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

export const footer: HelpDoc.HelpDoc = HelpDoc.blocks([
  HelpDoc.p("--help (or -h) prints this, and --version the version."),
  HelpDoc.h1("ENVIRONMENT"),
  ...MAIN_VARIABLES.map(([{ name }, meaning]) => HelpDoc.p(`  ${name.padEnd(32)}${meaning}`)),
  HelpDoc.p("docs/configuration.md lists every variable and key."),
])
