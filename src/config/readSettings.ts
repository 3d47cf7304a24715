import * as Either from "effect/Either"
import { type Finding, Findings, quoted } from "./findings.js"
import { decodeText, type Host, whyUnreadable } from "./host.js"
import { brokerAddress, type Settings, VARIABLES, type Variable } from "./variables.js"

/** The broker as the settings name it. */
export interface BrokerTarget {
  /** The broker's URI, with its port and without a user or password. */
  readonly address: string
  readonly uri: "unset" | "portless" | "given" | "listed"
}

/** The settings, with the default in place of each one that has an error, and what there is to say about them. */
export interface SettingsRead {
  readonly settings: Settings
  readonly broker: BrokerTarget
  readonly findings: ReadonlyArray<Finding>
  /** The names of the variables that have an error. */
  readonly unusable: ReadonlySet<string>
}

/** Drops spaces, a byte-order mark and one pair of quotes exactly as n8n does, or the two would differ on the token. */
const cleaned = (text: string | undefined): string => (text ?? "").trim().replace(/^(["'])(.*)\1$/, "$2")

export const isSet = (name: string, { env }: Host): boolean => cleaned(env[name]) + cleaned(env[`${name}_FILE`]) !== ""

/**
 * A secret itself is sometimes put where its path belongs, and one in base64 has slashes too. So a path has to lie in a
 * folder that exists, or be absolute and spelt in plain lower case.
 */
const isSurelyPath = (text: string, host: Host): boolean => {
  const folder = /^\/?[^/]+(?=\/)/.exec(text)?.[0]
  return /^(\/[a-z\d_.-]{1,24})+\/?$/.test(text) || (folder !== undefined && host.realPath(folder) !== undefined)
}

/** A variable's text, from the file that `NAME_FILE` names or else from `NAME`. Empty when it is unset. */
const lookUp = ({ name, secret }: Variable<unknown>, host: Host): Either.Either<string, string> => {
  const path = cleaned(host.env[`${name}_FILE`])
  if (path === "") return Either.right(cleaned(host.env[name]))
  const shown = secret && !isSurelyPath(path, host) ? "its value, which does not look like a path" : path
  return host.read(path).pipe(
    Either.mapLeft(whyUnreadable),
    Either.flatMap(decodeText),
    Either.mapBoth({
      onLeft: (cause) => `${name}_FILE: can't read ${shown}: ${cause}.`,
      onRight: ({ text }) => cleaned(text),
    }),
  )
}

/** A variable's value, or its error. */
export const readVariable = <A>(variable: Variable<A>, host: Host, findings: Findings): Either.Either<A, string> =>
  Either.flatMap(lookUp(variable, host), (text) => {
    const { name, fallback, required } = variable
    if (text === "" && required) {
      return Either.left(
        `${name} is required${isSet(name, host) ? `, but ${name}_FILE names an empty file` : ""}. ${required}`,
      )
    }
    if (text === "") return Either.right(fallback)
    const value = variable.parse(text)
    if (value !== undefined) return Either.right(value)
    const complaint = variable.complaint?.(text) ?? `is ${variable.secret ? "not valid" : quoted(text)}`
    const problem = `${name} ${complaint}: expected ${variable.expected}.`
    if (!variable.lenient) return Either.left(problem)
    findings.warn(`${problem} Using the default.`)
    return Either.right(fallback)
  })

const warnOfDoubtful = (settings: Settings, findings: Findings): void => {
  const { protocol, pathname } = new URL(settings.brokerUri)
  if (protocol === "https:" || pathname !== "/") {
    findings.warn(
      `${VARIABLES.brokerUri.name} is ${brokerAddress(settings.brokerUri)}. The launcher keeps its TLS and path prefix, but n8n's stock runner does neither and connects to ws://HOST/runners/_ws. Use the broker's plain http address unless your runner can follow.`,
    )
  }
}

export const readSettings = (host: Host): SettingsRead => {
  const findings = new Findings()
  const unusable = new Set<string>()
  const { brokerUri, brokers } = VARIABLES
  const isReplaced = isSet(brokerUri.name, host) && isSet(brokers.name, host)
  if (isReplaced)
    findings.warn(`${brokerUri.name} has no effect, because ${brokers.name} replaces it. Unset one of them.`)
  const read = (variable: Variable<unknown>): unknown => {
    if (isReplaced && variable === brokerUri) return variable.fallback
    return Either.getOrElse(readVariable(variable, host, findings), (problem) => {
      findings.error(problem)
      unusable.add(variable.name)
      return variable.fallback
    })
  }
  const settings = Object.fromEntries(
    Object.entries(VARIABLES).map(([key, variable]) => [key, read(variable)]),
  ) as Settings
  warnOfDoubtful(settings, findings)
  const hasPort = /^\w+:\/\/[^/]*:\d+(\/|$)/.test(settings.brokerUri)
  const uri = !isSet(brokerUri.name, host) ? "unset" : hasPort ? "given" : "portless"
  return { settings, broker: { address: brokerAddress(settings.brokerUri), uri }, findings: findings.all, unusable }
}
