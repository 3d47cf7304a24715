import { resolve } from "node:path"
import * as Either from "effect/Either"
import { type RunnerEnvironment, runnerEnvironment } from "./environment.js"
import { type Entry, readEntries } from "./file.js"
import { type Findings, quoted } from "./findings.js"
import { type Host, whyUnreadable } from "./host.js"
import { port as portFormat, type Settings } from "./variables.js"

/** How to start one type of runner. */
export interface Runner {
  readonly type: string
  readonly workdir: string
  readonly command: string
  readonly args: ReadonlyArray<string>
  readonly port: number
  readonly env: RunnerEnvironment
}

const DEFAULT_PORT = 5681

const assignPorts = (
  entries: ReadonlyArray<Entry>,
  alone: boolean,
  settings: Settings,
  findings: Findings,
): Array<number> => {
  const taken = new Map([
    [5678, "n8n's editor"],
    [5679, "n8n's task broker"],
    [5680, "the launcher"],
    [settings.healthPort, "the launcher"],
  ])
  return entries.map((entry) => {
    const owner = `runner type ${quoted(entry["runner-type"])}`
    const text = entry["health-check-server-port"]
    const port = text ? portFormat.parse(text) : alone ? DEFAULT_PORT : undefined
    const subject = `${settings.configPath}: "health-check-server-port" of ${owner}`
    if (port === undefined) findings.error(`${subject}: expected ${portFormat.expected}.`)
    else if (taken.has(port))
      findings.error(`${subject} is ${port}, which belongs to ${taken.get(port)}. Choose another.`)
    else taken.set(port, owner)
    return port ?? DEFAULT_PORT
  })
}

export const resolveRunners = (
  types: ReadonlyArray<string>,
  settings: Settings,
  host: Host,
  findings: Findings,
): ReadonlyArray<Runner> => {
  const bytes = host.read(settings.configPath)
  if (Either.isLeft(bytes)) {
    findings.error(`Can't read the config file ${settings.configPath}: ${whyUnreadable(bytes.left)}.`)
    return []
  }
  const entries = readEntries(settings.configPath, bytes.right, types, findings)
  const ports = assignPorts(entries, types.length === 1, settings, findings)
  return entries.map((entry, index) => {
    const port = ports[index] ?? DEFAULT_PORT
    return {
      type: entry["runner-type"],
      workdir: resolve(host.cwd, entry.workdir ?? ""),
      command: entry.command,
      args: entry.args ?? [],
      port,
      env: runnerEnvironment(entry, port, settings, host.env, findings),
    }
  })
}
