import type { Listed } from "../../domain/broker/addresses.js"
import { quoted } from "../findings.js"
import { type Format, port as portFormat } from "./valueFormats.js"

const DEFAULT_PORT = "5679"
const ENTRY = /^(?:http:\/\/)?([\w.-]+|\[[\da-f:.]+\])(?::(\d+))?\/?$/i

const entriesOf = (text: string): ReadonlyArray<string> =>
  text
    .split(",")
    .map((entry) => entry.trim())
    .filter((entry) => entry !== "")

const parseEntry = (entry: string): Listed | undefined => {
  const isBareIpv6 = /^[\da-f]*:[\da-f]*:[\da-f:.]*$/i.test(entry)
  const [, written = "", digits = DEFAULT_PORT] = ENTRY.exec(isBareIpv6 ? `[${entry}]` : entry) ?? []
  const port = portFormat.parse(digits)
  if (port === undefined || !URL.canParse(`http://${written}`)) return undefined
  const { hostname } = new URL(`http://${written}`)
  // A URL would take a stray number, such as the port in "worker,5679", for an IPv4 address.
  const isAsWritten = hostname === written.toLowerCase() || hostname.startsWith("[")
  return isAsWritten ? { host: hostname.replace(/^\[|\]$/g, ""), port } : undefined
}

export const brokerList: Format<ReadonlyArray<Listed>> = {
  expected:
    "host or host:port entries separated by commas, such as worker,main:5679. An entry may start with http://, but https and a path are not supported",
  parse: (text) => {
    const listed = entriesOf(text).map(parseEntry)
    return listed.length > 0 && listed.every((entry) => entry !== undefined) ? listed : undefined
  },
  complaint: (text) => {
    const entry = entriesOf(text).find((candidate) => parseEntry(candidate) === undefined)
    if (entry === undefined) return "has no entry"
    // A comma in a password would cut it in two, so no part of such a list is shown.
    return text.includes("@")
      ? "has an entry with a user or a password"
      : `has the entry ${quoted(entry.replace(/\?.*/s, "?..."))}`
  },
}
