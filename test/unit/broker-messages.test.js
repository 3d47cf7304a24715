import { Either, Option } from "effect"
import { expect, test } from "vitest"
import { decodeMessage } from "../../src/broker/messages.js"
import { fc, forAll } from "../support/property.js"

const NOTICES = ["broker:inforequest", "broker:runnerregistered", "broker:taskcancel", "broker:drain"]
const ACCEPT = "broker:taskofferaccept"

const decode = (text) =>
  Option.match(decodeMessage(text), { onNone: () => "ignored", onSome: Either.getOrElse(({ kind }) => kind) })
const extras = fc.dictionary(fc.string(), fc.jsonValue())

test("a known message is decoded, whatever else it holds", () => {
  const known = fc.oneof(
    fc.record({ type: fc.constantFrom(...NOTICES) }),
    fc.record({ type: fc.constant(ACCEPT), taskId: fc.string() }),
  )
  forAll(known, extras, (message, more) => {
    expect(decode(JSON.stringify({ ...more, ...message }))).toEqual(message)
  })
})

test("an unknown type is ignored", () => {
  forAll(fc.string(), extras, (name, more) => {
    expect(decode(JSON.stringify({ ...more, type: `future:${name}` }))).toBe("ignored")
  })
})

test("a message that is neither known nor of an unknown type is garbled, and nothing throws", () => {
  const whole = JSON.stringify({ type: ACCEPT, taskId: "1" })
  const malformed = fc.oneof(
    fc.string(),
    fc.json().filter((text) => !text.includes('"type"')),
    fc.nat(whole.length - 1).map((length) => whole.slice(0, length)),
    fc.constantFrom(undefined, null, 1, {}).map((taskId) => JSON.stringify({ type: ACCEPT, taskId })),
    fc.constant("[".repeat(100_000)),
  )
  forAll(malformed, (text) => {
    expect(decode(text)).toBe("garbled")
  })
})
