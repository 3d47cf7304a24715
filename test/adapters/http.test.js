import { once } from "node:events"
import { createServer } from "node:net"
import { HttpClient } from "@effect/platform"
import { Effect } from "effect"
import { expect, onTestFinished, test } from "vitest"
import { freePort, until } from "../../scripts/lib/processes.mjs"
import { clientLayer, sendRequest } from "../../src/lib/network.js"

const HEAD = "HTTP/1.1 200 OK\r\ncontent-length: 10\r\n\r\n"

/** Sends one request to a server that does `act`, and waits until the launcher has closed the connection. */
async function exchange(act, json) {
  const port = await freePort()
  const seen = { request: "", isClosed: false }
  const server = createServer((socket) => {
    socket.on("error", () => {}).on("close", () => Object.assign(seen, { isClosed: true }))
    socket.on("data", (chunk) => Object.assign(seen, { request: seen.request + chunk })).once("data", () => act(socket))
  })
  await once(server.listen(port, "127.0.0.1"), "listening")
  onTestFinished(() => server.close())
  const request = { url: `http://127.0.0.1:${port}/`, timeoutMs: 1000, json }
  const result = await Effect.flatMap(HttpClient.HttpClient, (client) => sendRequest(client, request)).pipe(
    Effect.merge,
    Effect.provide(clientLayer),
    Effect.runPromise,
  )
  await until("the connection to close", () => seen.isClosed)
  return { result, ...seen }
}

test("a request has no tracing header, and asks for no keep-alive", async () => {
  const { result, request } = await exchange((socket) => socket.write(`${HEAD}0123456789`), { a: 1 })
  expect(result).toEqual({ status: 200, body: "0123456789" })
  expect(
    request
      .toLowerCase()
      .match(/^[\w-]+(?=:)/gm)
      .sort(),
  ).toEqual(["connection", "content-length", "content-type", "host"])
  expect(request).toMatch(/^connection: close\r$/im)
})

test.for([
  ["no answer", () => {}, "ETIMEDOUT"],
  ["half a body", (socket) => socket.write(`${HEAD}01234`), "ETIMEDOUT"],
  ["a reset", (socket) => socket.resetAndDestroy(), "ECONNRESET"],
  ["a body that breaks off", (socket) => socket.end(`${HEAD}01234`), "ECONNRESET"],
  ["a body with no end", (socket) => socket.write(`HTTP/1.1 200 OK\r\n\r\n${"x".repeat(2 ** 21)}`), "EMSGSIZE"],
])("%s fails a POST with a code, and nothing of the request", async ([, act, code]) => {
  const { result } = await exchange(act, { token: "hunter2" })
  expect(result.code).toEqual(code)
  expect(JSON.stringify(result).includes("hunter2")).toBe(false)
})

test.for([
  ["never ends", (socket) => socket.write(HEAD)],
  [
    "is garbage",
    (socket) =>
      socket.write("HTTP/1.1 200 OK\r\ntransfer-encoding: chunked\r\n\r\n", () => socket.write("nonsense\r\n")),
  ],
])("a GET needs only the status, even if the body %s", async ([, act]) => {
  expect((await exchange(act)).result).toEqual({ status: 200, body: "" })
})
