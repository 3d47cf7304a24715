import * as JSONSchema from "@effect/schema/JSONSchema"
import { File, type Key } from "./schema.js"

const DESCRIPTIONS: Readonly<Record<string, string>> = {
  $schema: "Where an editor finds this schema.",
  "task-runners": "One entry for each runner type.",
  "runner-type": "The name given on the command line, such as javascript or python.",
  workdir: "The runner's working directory.",
  command: "The program to run. Without it, the built-in runner fills in what the entry lacks.",
  args: "The program's arguments. No shell is involved.",
  "health-check-server-port": "The port of the runner's health server.",
  "max-runners": "The most runners of this type at one time.",
  "allowed-env": "Names of the launcher's variables that the runner gets.",
  "default-env": "Variables for the runner, which the launcher's own environment may replace.",
  "env-overrides": "Variables for the runner, whatever the launcher's own environment holds.",
} satisfies Record<Key | keyof typeof File.fields, string>

/** Swaps the generator's own wording, which an editor would show, for a description of each key. */
const described = (key: string, value: unknown): unknown => {
  if (key === "title" || key === "description") return undefined
  return key in DESCRIPTIONS && typeof value === "object" ? { description: DESCRIPTIONS[key], ...value } : value
}

/** The config file's JSON Schema, for editors. The build writes it to dist/config.schema.json; the launcher itself never loads this module. */
export const jsonSchema = (): object => ({
  title: "task-runner-launcher config file",
  allowComments: true,
  allowTrailingCommas: true,
  ...JSON.parse(JSON.stringify(JSONSchema.make(File)), described),
})
