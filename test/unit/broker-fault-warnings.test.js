import { expect, test } from "vitest"
import { faultOfCode } from "../../src/broker/messages.js"
import { codeOf } from "../../src/lib/errors.js"
import { makeWording } from "../../src/observe/logEvents.js"
import { withFurtherRemedies } from "../support/manual.js"

const faulted = (code, runnerType = "javascript") => ({ _tag: "BrokerFaulted", runnerType, fault: faultOfCode(code) })

test.each([
  ["ENOTFOUND", /unknown host.*N8N_RUNNERS_TASK_BROKER_URI/],
  ["EAI_AGAIN", /unknown host/],
  ["ECONNREFUSED", /refused.*N8N_RUNNERS_BROKER_LISTEN_ADDRESS/],
  ["ETIMEDOUT", /timed out.*firewall/],
  ["EHOSTUNREACH", /unreachable.*firewall/],
  ["CERT_HAS_EXPIRED", /TLS failed.*NODE_EXTRA_CA_CERTS/],
  ["EPROTO", /TLS failed.*use http:/],
  ["HPE_INVALID_CONSTANT", /not HTTP.*5679 by default/],
  ["ECONNRESET", /ECONNRESET.*n8n's log/],
])("%s is a warning with the address and a remedy", (code, pattern) => {
  const [[level, message]] = makeWording({ address: "http://n8n:1234", uri: "given" })(faulted(code), 0)
  expect(level).toBe("warn")
  expect(message).toMatch(pattern)
  expect(message).toContain("http://n8n:1234")
})

test("a reset's further remedy is to check the proxy", () => {
  const [[, message]] = makeWording({ address: "broker", uri: "given" })(faulted("ECONNRESET"), 0)
  expect(withFurtherRemedies(message)).toMatch(/proxy/)
})

test("of the failures for a name's addresses, a refusal is the one that is told", () => {
  const error = Object.assign(new AggregateError([{ code: "EADDRNOTAVAIL" }, { code: "ECONNREFUSED" }]), {
    code: "EADDRNOTAVAIL",
  })
  expect(codeOf(error)).toBe("ECONNREFUSED")
})

test("a lasting fault is told once a minute, and anew for another cause, type or outage", () => {
  const linesFor = makeWording({ address: "broker", uri: "given" })
  const told = (event, now) => linesFor(event, now).length
  const linesAt = [0, 250, 59_999, 60_000, 60_250].map((now) => [now, told(faulted("ECONNREFUSED"), now)])
  expect(Object.fromEntries(linesAt)).toEqual({ 0: 1, 250: 0, 59999: 0, 60000: 1, 60250: 0 })
  expect(told(faulted("ETIMEDOUT"), 61_000)).toBe(1)
  expect(told(faulted("ECONNREFUSED", "python"), 61_000)).toBe(1)
  linesFor({ _tag: "Offering", runnerType: "javascript" }, 62_000)
  expect(told(faulted("ECONNREFUSED"), 63_000)).toBe(1)
})

test.each(["ECONNREFUSED", "ENOTFOUND"])("%s from a broker that has answered is not blamed on its address", (code) => {
  const linesFor = makeWording({ address: "broker", uri: "unset" })
  linesFor({ _tag: "Connected", runnerType: "python" }, 0)
  const [[, message]] = linesFor(faulted(code), 0)
  expect(/down or restarting/.test(message)).toBe(true)
  expect(/N8N_/.test(message)).toBe(false)
})

test.each([
  [14_999, /load balancer.*restarted/, /CPU|TTL/],
  [15_000, /TTL.*more CPU/, /load balancer/],
  [6000, /lost its connection.*works once/, /load balancer|TTL/, true],
  [60_000, /lost its connection.*works once/, /load balancer|TTL/, true],
])("a grant that is refused after %i ms gets the remedy that fits", (afterMs, fitting, other, wasLetIn) => {
  const event = { _tag: "CauseSeen", runnerType: "javascript", cause: "grant-refused", afterMs, wasLetIn }
  const [[, message]] = makeWording({ address: "broker", uri: "given" })(event, 0)
  expect(fitting.test(withFurtherRemedies(message))).toBe(true)
  expect(other.test(message)).toBe(false)
})
