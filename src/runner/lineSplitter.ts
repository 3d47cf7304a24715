import { StringDecoder } from "node:string_decoder"
import { escapeLines } from "../lib/escape.js"

export const MAX_LINE_BYTES = 16 * 1024
const HIDDEN = "[hidden]"

export interface LineSplitter {
  /** The lines that this chunk completes. */
  readonly push: (chunk: Buffer) => Array<string>
  /** What is left when the stream ends. */
  readonly end: () => Array<string>
}

/** The longest start of `text` that fits the limit and ends between characters. */
const firstPiece = (text: string): string => {
  const bytes = Buffer.from(text.slice(0, MAX_LINE_BYTES + 1))
  let end = Math.min(bytes.length, MAX_LINE_BYTES)
  while (((bytes[end] ?? 0) & 0xc0) === 0x80) end--
  return bytes.toString("utf8", 0, end)
}

/**
 * Turns a runner's output into lines that are safe to log: none blank, none with a control character or one of
 * `secrets`, and none over 16 KiB. A longer line goes on in the next one. Where chunks end makes no difference.
 */
export const lineSplitter = (secrets: ReadonlyArray<string>): LineSplitter => {
  const decoder = new StringDecoder("utf8")
  const hidden = secrets.filter((secret) => secret !== "").map(escapeLines)
  // An unfinished line is cut only once a secret that straddles the cut would have arrived whole.
  const longestUnfinished = MAX_LINE_BYTES + Math.max(0, ...hidden.map((secret) => secret.length))
  let unfinished = ""
  let carriageReturn = ""

  const split = (decoded: string): Array<string> => {
    const raw = carriageReturn + decoded
    carriageReturn = raw.endsWith("\r") ? "\r" : ""
    let text = unfinished + escapeLines(raw.slice(0, raw.length - carriageReturn.length).replaceAll("\r\n", "\n"))
    for (const secret of hidden) text = text.replaceAll(secret, HIDDEN)

    const lines: Array<string> = []
    const keep = (line: string): void => {
      if (line.trim() !== "") lines.push(line)
    }
    const cutWhileOver = (line: string, limit: number): string => {
      let rest = line
      while (rest.length > limit) {
        const piece = firstPiece(rest)
        keep(piece)
        rest = rest.slice(piece.length)
      }
      return rest
    }
    const complete = text.split("\n")
    const last = complete.pop() ?? ""
    // No UTF-16 unit takes more than three bytes, so a line under a third of the limit needs no measuring.
    for (const line of complete) keep(line.length > MAX_LINE_BYTES / 3 ? cutWhileOver(line, 0) : line)
    unfinished = cutWhileOver(last, longestUnfinished)
    return lines
  }

  return { push: (chunk) => split(decoder.write(chunk)), end: () => split(`${decoder.end()}\n`) }
}
