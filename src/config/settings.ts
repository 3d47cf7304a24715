import * as Either from "effect/Either"
import * as Redacted from "effect/Redacted"
import { type Finding, Findings, quoted } from "./findings.js"
import { type Host, whyUnreadable } from "./host.js"
import { brokerAddress, type Settings, VARIABLES, type Variable } from "./variables.js"

/** The settings, with the default in place of each one that has an error, and what there is to say about them. */
export interface Reading {
  readonly settings: Settings
  readonly findings: ReadonlyArray<Finding>
}

/** A variable's text, from the file that `NAME_FILE` names or else from `NAME`. Empty when it is unset. */
const lookUp = (name: string, host: Host, findings: Findings): string => {
  const path = host.env[`${name}_FILE`] ?? ""
  if (path === "") return host.env[name] ?? ""
  return Either.match(host.read(path), {
    onRight: (bytes) => bytes.toString().trim(),
    onLeft: (code) => {
      findings.error(`${name}_FILE: can't read ${path}: ${whyUnreadable(code)}.`)
      return ""
    },
  })
}

export const readVariable = <A>(variable: Variable<A>, host: Host, findings: Findings): A => {
  const text = lookUp(variable.name, host, findings)
  if (text === "") return variable.fallback
  const value = variable.parse(text)
  if (value !== undefined) return value
  const problem = `${variable.name} is ${variable.secret ? "not valid" : quoted(text)}: expected ${variable.expected}.`
  if (variable.lenient) findings.warn(`${problem} Using the default.`)
  else findings.error(problem)
  return variable.fallback
}

const review = (settings: Settings, host: Host, findings: Findings): void => {
  const token = VARIABLES.authToken.name
  if (Redacted.value(settings.authToken) === "") {
    const state = host.env[`${token}_FILE`] ? `, and ${token}_FILE gave no value` : ""
    findings.error(`${token} is required${state}. Give it the value that it has on n8n.`)
  }
  const { protocol, pathname } = new URL(settings.brokerUri)
  if (protocol === "https:" || pathname !== "/") {
    findings.warn(
      `${VARIABLES.brokerUri.name} is ${brokerAddress(settings)}. The launcher keeps its TLS and path prefix, but n8n's stock runner does neither and connects to ws://HOST/runners/_ws. Use the broker's plain http address unless your runner can follow.`,
    )
  }
  // The runner reads this one, and falls back by itself. Refusing it would stop a deployment that works.
  if (!(Number(settings.taskTimeout) > 0)) {
    findings.warn(
      `${VARIABLES.taskTimeout.name} is ${quoted(settings.taskTimeout)}: expected a number of seconds above 0. Runners get it as it is.`,
    )
  }
}

export const readSettings = (host: Host): Reading => {
  const findings = new Findings()
  const settings = Object.fromEntries(
    Object.entries(VARIABLES).map(([key, variable]) => [key, readVariable<unknown>(variable, host, findings)]),
  ) as Settings
  review(settings, host, findings)
  return { settings, findings: findings.all }
}
