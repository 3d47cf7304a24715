import * as Redacted from "effect/Redacted"
import type { Address } from "../lib/address.js"
import { quoted } from "./findings.js"

/** The longest delay that a Node timer takes. */
export const MAX_TIMER = 2 ** 31 - 1

/** How a variable's text is read. */
export interface Format<A> {
  /** Completes "expected ...". */
  readonly expected: string
  /** Gives the value, or undefined for a text that is not valid. */
  readonly parse: (text: string) => A | undefined
  /** Says which part of a value is not valid, after the variable's name. */
  readonly complaint?: (text: string) => string
  /** The value may hold a secret, so no message repeats it. */
  readonly secret?: true
  /** A value that is not valid gets a warning and the default, not an error. */
  readonly lenient?: true
  /** The variable has no default. This is the remedy when it is unset. */
  readonly required?: string
}

export const text: Format<string> = { expected: "text", parse: (value) => value }

export const whole = (min: number, max: number, expected = `a whole number from ${min} to ${max}`): Format<number> => ({
  expected,
  parse: (value) =>
    /^\+?\d+$/.test(value) && Number(value) >= min && Number(value) <= max ? Number(value) : undefined,
})

export const oneOf = <const A extends string>(choices: ReadonlyArray<A>): Format<A> => ({
  expected: `one of ${choices.join(", ")}`,
  parse: (value) => choices.find((choice) => choice === value.toLowerCase()),
})

export const onOrOff: Format<boolean> = {
  expected: "true or false",
  parse: (value) => (/^(true|1|false|0)$/i.test(value) ? /^(true|1)$/i.test(value) : undefined),
}

export const host: Format<string> = {
  expected: "a host name or an IP address, with no scheme and no port",
  parse: (value) => {
    const bare = value.replace(/^\[(.*)\]$/, "$1")
    return /^[\w.:-]+$/.test(bare) && URL.canParse(`http://${bare.includes(":") ? `[${bare}]` : bare}`)
      ? bare
      : undefined
  },
}

export const names: Format<ReadonlyArray<string>> = {
  expected: "names separated by commas, with no values and no wildcards",
  secret: true,
  parse: (value) => (/[=*]/.test(value) ? undefined : value.split(/[\s,"']+/).filter((name) => name !== "")),
}

export const dsn: Format<Redacted.Redacted> = {
  expected: "a Sentry DSN, such as https://KEY@HOST/PROJECT",
  secret: true,
  lenient: true,
  parse: (value) => (/^https?:\/\/\w+(:\w*)?@[\w.[\]:-]+\/(\S+\/)?\d+$/.test(value) ? Redacted.make(value) : undefined),
}

export const brokerUri: Format<string> = {
  expected: "an http or https address with no query, such as http://n8n:5679",
  secret: true,
  parse: (value) => {
    const uri = (/^https?:\/|:\/\//i.test(value) ? value : `http://${value}`).replace(/\/+$/, "")
    return /^https?:\/\/[^\s?#/][^\s?#]*$/i.test(uri) && URL.canParse(uri) && isDecodable(uri) ? uri : undefined
  },
}

/** Node decodes an address's user and password before a request, and throws on a stray percent sign. */
const isDecodable = (uri: string): boolean => {
  try {
    return decodeURIComponent(uri) !== ""
  } catch {
    return false
  }
}

export const port: Format<number> = whole(1, 65535, "a port from 1 to 65535")
export const milliseconds: Format<number> = whole(1, MAX_TIMER)

/** A time that is written in seconds. Like every other, the settings hold it in milliseconds. */
export const fromSeconds = (format: Format<number>): Format<number> => ({
  ...format,
  parse: (value) => {
    const count = format.parse(value)
    return count === undefined ? undefined : 1000 * count
  },
})

export const seconds = (zero: "allowed" | "refused"): Format<number> => ({
  expected: `a number of seconds, ${zero === "allowed" ? "0 or more" : "above 0"}`,
  lenient: true,
  parse: (value) =>
    /^\d{1,6}(\.\d+)?$/.test(value) && (zero === "allowed" || Number(value) > 0) ? Number(value) : undefined,
})

/** A time that only a runner acts on, and so stays as it is written. */
export const runnerSeconds: Format<string> = {
  expected: "a number of seconds above 0",
  lenient: true,
  parse: (value) => (Number.isFinite(Number(value)) && Number(value) > 0 ? value : undefined),
}

const DEFAULT_BROKER_PORT = "5679"
const ENTRY = /^(?:http:\/\/)?([\w.-]+|\[[\da-f:.]+\])(?::(\d+))?\/?$/i

const listedIn = (text: string): ReadonlyArray<string> =>
  text
    .split(",")
    .map((entry) => entry.trim())
    .filter((entry) => entry !== "")

const parseEntry = (entry: string): Address | undefined => {
  const isBareIpv6 = /^[\da-f]*:[\da-f]*:[\da-f:.]*$/i.test(entry)
  const [, written = "", digits = DEFAULT_BROKER_PORT] = ENTRY.exec(isBareIpv6 ? `[${entry}]` : entry) ?? []
  const number = port.parse(digits)
  if (number === undefined || !URL.canParse(`http://${written}`)) return undefined
  const { hostname } = new URL(`http://${written}`)
  // A URL would take a stray number, such as the port in "worker,5679", for an IPv4 address.
  const isAsWritten = hostname === written.toLowerCase() || hostname.startsWith("[")
  return isAsWritten ? { host: hostname.replace(/^\[|\]$/g, ""), port: number } : undefined
}

export const brokerList: Format<ReadonlyArray<Address>> = {
  expected:
    "host or host:port entries separated by commas, such as worker,main:5679. An entry may start with http://, but https and a path are not supported",
  parse: (text) => {
    const listed = listedIn(text).map(parseEntry)
    return listed.length > 0 && listed.every((entry) => entry !== undefined) ? listed : undefined
  },
  complaint: (text) => {
    const entry = listedIn(text).find((candidate) => parseEntry(candidate) === undefined)
    if (entry === undefined) return "has no entry"
    // A comma in a password would cut it in two, so no part of such a list is shown.
    return text.includes("@")
      ? "has an entry with a user or a password"
      : `has the entry ${quoted(entry.replace(/\?.*/s, "?..."))}`
  },
}
