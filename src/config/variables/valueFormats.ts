import * as Redacted from "effect/Redacted"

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
