import { expect, test } from "vitest"
import { lineSplitter, MAX_LINE_BYTES } from "../../src/runner/output.js"
import { fc, forAll } from "../support/property.js"

const SECRET = "s3cr3t-grant"

/** Feeds `input` in chunks of these sizes, over and over. */
function split(input, sizes = [1 << 30]) {
  const splitter = lineSplitter([SECRET, ""])
  const bytes = Buffer.from(input)
  const lines = []
  for (let at = 0, turn = 0; at < bytes.length; turn++) {
    const end = at + sizes[turn % sizes.length]
    lines.push(...splitter.push(bytes.subarray(at, end)))
    at = end
  }
  return [...lines, ...splitter.end()]
}

const long = fc
  .tuple(fc.constantFrom("x", "é", "東", "😀"), fc.constantFrom(4090, 5460, 8190, 16_380))
  .map(([text, n]) => text.repeat(n))
const text = (...pieces) => fc.array(fc.oneof(...pieces), { maxLength: 10 }).map((parts) => parts.join(""))
const hostile = text(
  fc.constantFrom("\n", "\r\n", "\r", "\x1b[2J", "\0", "\u2028", "\x9b", " ", SECRET),
  fc.fullUnicodeString(),
  long,
)
const sizes = fc.array(fc.integer({ min: 1, max: 20_000 }), { maxLength: 5 }).map((some) => [...some, 997])

test.each([
  ["a\r\nb\n\n \t\nc", ["a", "b", "c"]],
  ["\x1b[31mred\rforged\tline\u202e", ["\\x1b[31mred\\x0dforged\tline\\u202e"]],
  [`token=${SECRET}.`, ["token=[hidden]."]],
  [Buffer.from([0x61, 0xff, 0x0a, 0xe6]), ["a\ufffd", "\ufffd"]],
])("%j, byte by byte, gives %j", (input, lines) => {
  expect(split(input, [1])).toEqual(lines)
})

test("output gives the same lines wherever its chunks end", () => {
  forAll(fc.oneof(hostile, fc.uint8Array()), sizes, (input, chunks) => {
    expect(split(input, chunks)).toEqual(split(input))
  })
})

test("every line is short, harmless and not blank, and no secret survives a cut", () => {
  forAll(hostile, sizes, (input, chunks) => {
    const lines = split(input, chunks)
    for (const line of lines) {
      expect(Buffer.byteLength(line)).toBeLessThanOrEqual(MAX_LINE_BYTES)
      expect(line.trim() === "").toBe(false)
      expect(/[^\P{Cc}\t]|[\u2028\u2029]|\p{Cs}/u.test(line)).toBe(false)
    }
    expect(lines.join("")).not.toContain(SECRET)
  })
})

test("splitting output into lines loses no visible text", () => {
  forAll(text(fc.constantFrom("\n", "\r\n", "word"), long), sizes, (input, chunks) => {
    expect(split(input, chunks).join("")).toBe(input.replace(/\r?\n/g, ""))
  })
})

test("a line that never ends is passed on as it comes", () => {
  expect(lineSplitter([]).push(Buffer.alloc(10 * MAX_LINE_BYTES + 1, "x"))).toHaveLength(10)
})

test("a secret that arrives in two pieces across the cut of a long line is hidden", () => {
  for (let before = 1; before < SECRET.length - 1; before++) {
    const padding = "x".repeat(MAX_LINE_BYTES - before)
    expect(split(padding + SECRET, [MAX_LINE_BYTES + 1]).join("")).toBe(`${padding}[hidden]`)
  }
})
