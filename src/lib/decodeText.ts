import { isUtf8 } from "node:buffer"
import * as Either from "effect/Either"

export interface Decoded {
  readonly text: string
  /** Some bytes were not UTF-8, and U+FFFD stands in their place. Which code page they were in can't be known. */
  readonly lossy: boolean
}

/** Byte-order marks in front; behind, the padding and the end-of-file mark that some Windows tools leave. */
const bare = (text: string): string => {
  let end = text.length
  while (text[end - 1] === "\0" || text[end - 1] === "\x1a") end--
  return text.slice(0, end).replace(/^\ufeff+/, "")
}

/** Text as editors save it: UTF-8 or UTF-16, with or without a byte-order mark. Anything else gives the cause. */
export const decodeText = (bytes: Buffer): Either.Either<Decoded, string> => {
  const start = bytes.toString("hex", 0, 4)
  if (/^(fffe0000|0000feff|..000000|000000..)/.test(start))
    return Either.left("it is UTF-32 or binary. Save it as UTF-8")
  // Without a mark, the zero byte of an ASCII first character gives UTF-16 away.
  const order = /^(fffe|..00)/.test(start) ? "little" : /^(feff|00..)/.test(start) ? "big" : undefined
  if (order === undefined) return Either.right({ text: bare(bytes.toString()), lossy: !isUtf8(bytes) })
  // A lone last byte is a line feed that a tool for UTF-8 has added.
  const units = Buffer.from(bytes.subarray(0, bytes.length - (bytes.length % 2)))
  return Either.right({ text: bare((order === "big" ? units.swap16() : units).toString("utf16le")), lossy: false })
}
