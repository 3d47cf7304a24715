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
import manifest from "../../package.json" with { type: "json" }
import { harmless } from "../output/harmless.js"
import type { Invocation } from "./invocation.js"

const { name, version } = manifest
const config = CliConfig.make({ isCaseSensitive: true, showBuiltIns: false, showTypes: false })

const types = Args.text({ name: "TYPE" }).pipe(
  Args.withDescription("A runner type to serve, such as javascript or python."),
  Args.repeated,
)
const command = Descriptor.make(name, Options.none, types)

/** The library takes an unknown flag for an argument, and brings flags that mean nothing here, such as --wizard. */
const FLAGS = ["--help", "-h", "--version"]

const plain = (doc: HelpDoc.HelpDoc): string => stripVTControlCharacters(HelpDoc.toAnsiText(doc)).trim()

const help = (): string => `${name} ${version}: starts n8n's task runners on demand

USAGE

  ${name} TYPE...
  ${name} --help | --version

${plain(Descriptor.getHelp(command, config))}

ENVIRONMENT

  N8N_RUNNERS_AUTH_TOKEN           the secret shared with n8n (required)
  N8N_RUNNERS_TASK_BROKER_URI      n8n's task broker (http://127.0.0.1:5679)
  N8N_RUNNERS_CONFIG_PATH          the config file (/etc/n8n-task-runners.json)
  N8N_RUNNERS_LAUNCHER_LOG_LEVEL   debug, info, warn or error (info)

docs/configuration.md lists every variable and key.`

const print = (text: string): Invocation => ({ _tag: "Print", text, exitCode: 0 })

const refuse = (problem: string): Invocation => ({
  _tag: "Print",
  text: `${harmless(problem)}\nRun "${name} --help" for usage.`,
  exitCode: 1,
})

const decide = (requested: ReadonlyArray<string>): Invocation =>
  requested.length === 0
    ? refuse(`Missing runner type. Name at least one, as in "${name} javascript".`)
    : { _tag: "Launch", types: requested }

export const parseArguments = async (argv: ReadonlyArray<string>): Promise<Invocation> => {
  const words = argv.filter((word) => word !== "--")
  const unknown = words.find((word) => word.startsWith("-") && !FLAGS.includes(word))
  // What follows "=" could be a secret.
  if (unknown !== undefined) return refuse(`Unknown flag ${unknown.replace(/=.*/s, "=...")}`)
  // The library sees a flag only in front of the arguments.
  const flagsFirst = [...words.filter((word) => FLAGS.includes(word)), ...words.filter((word) => !FLAGS.includes(word))]
  return Descriptor.parse(command, [name, ...flagsFirst], config).pipe(
    Effect.match({
      onFailure: ({ error }) => refuse(plain(error)),
      onSuccess: (directive) => {
        if (directive._tag === "UserDefined") return decide(directive.value.args)
        return print(directive.option._tag === "ShowVersion" ? version : help())
      },
    }),
    Effect.provide(Layer.mergeAll(NodeFileSystem.layer, NodePath.layer, NodeTerminal.layer)),
    Effect.runPromise,
  )
}
