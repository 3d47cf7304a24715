import { stripVTControlCharacters } from "node:util"
import * as Args from "@effect/cli/Args"
import * as CliConfig from "@effect/cli/CliConfig"
import * as Descriptor from "@effect/cli/CommandDescriptor"
import * as HelpDoc from "@effect/cli/HelpDoc"
import * as Options from "@effect/cli/Options"
import * as NodeFileSystem from "@effect/platform-node/NodeFileSystem"
import * as NodePath from "@effect/platform-node/NodePath"
import * as NodeTerminal from "@effect/platform-node/NodeTerminal"
import * as Effect from "effect/Effect"
import * as Layer from "effect/Layer"
import { harmless, withoutValue } from "../output/harmless.js"
import { NAME, VERSION } from "../version.js"
import type { Invocation } from "./invocation.js"

const config = CliConfig.make({ isCaseSensitive: true })
const command = Descriptor.make(
  NAME,
  Options.all({ check: Options.boolean("check"), probe: Options.boolean("probe") }),
  Args.repeated(Args.text({ name: "TYPE" })),
)

const SWITCHES = ["--check", "--probe"]
/** The library takes an unknown flag for an argument, and brings flags that mean nothing here, such as --wizard. */
const FLAGS = ["--help", "-h", "--version", ...SWITCHES]

const HELP = `${NAME} ${VERSION}
Starts n8n's task runners when a Code node needs one.

Usage:
  ${NAME} TYPE...            serve these types, such as: javascript python
  ${NAME} --check [TYPE...]  report on the configuration and try the broker
  ${NAME} --probe            exit 0 if the launcher on this host is alive
  ${NAME} --version
  ${NAME} --help, -h

Environment:
  N8N_RUNNERS_AUTH_TOKEN          the secret shared with n8n (required)
  N8N_RUNNERS_TASK_BROKER_URI     n8n's task broker (http://127.0.0.1:5679)
  N8N_RUNNERS_CONFIG_PATH         the config file (/etc/n8n-task-runners.json)
  N8N_RUNNERS_LAUNCHER_PASS_ENV   names of variables to pass to every runner
  N8N_RUNNERS_LAUNCHER_LOG_LEVEL  debug, info, warn or error (info)

docs/configuration.md lists every variable and key.`

const print = (text: string): Invocation => ({ _tag: "Print", text, exitCode: 0 })

const refuse = (problem: string): Invocation => ({
  _tag: "Print",
  text: `${harmless(problem)}\nRun "${NAME} --help" for usage.`,
  exitCode: 1,
})

const decide = (
  { check, probe }: Readonly<Record<"check" | "probe", boolean>>,
  types: ReadonlyArray<string>,
): Invocation => {
  if (check && probe) return refuse("Give either --check or --probe, not both.")
  if (probe) return { _tag: "Probe" }
  if (check) return { _tag: "Check", types }
  if (types.length === 0) return refuse(`Missing runner type. Name at least one, as in "${NAME} javascript".`)
  return { _tag: "Launch", types }
}

export const parseArguments = async (argv: ReadonlyArray<string>): Promise<Invocation> => {
  const words = argv.filter((word) => word !== "--")
  const unknown = words.find((word) => word.startsWith("-") && !FLAGS.includes(word))
  if (unknown !== undefined) return refuse(`Unknown flag ${withoutValue(unknown)}`)
  // The library sees a flag only in front of the arguments, and would read a type such as "no" as the flag's value.
  const flags = FLAGS.filter((flag) => words.includes(flag)).flatMap((flag) =>
    SWITCHES.includes(flag) ? [flag, "true"] : flag,
  )
  return Descriptor.parse(command, [NAME, ...flags, ...words.filter((word) => !FLAGS.includes(word))], config).pipe(
    Effect.match({
      onFailure: ({ error }) => refuse(stripVTControlCharacters(HelpDoc.toAnsiText(error)).trim()),
      onSuccess: (directive) => {
        if (directive._tag === "UserDefined") return decide(directive.value.options, directive.value.args)
        return print(directive.option._tag === "ShowVersion" ? VERSION : HELP)
      },
    }),
    Effect.provide(Layer.mergeAll(NodeFileSystem.layer, NodePath.layer, NodeTerminal.layer)),
    Effect.runPromise,
  )
}
