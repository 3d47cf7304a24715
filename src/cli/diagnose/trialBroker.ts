import { createServer } from "node:http"
import type { AddressInfo } from "node:net"
import * as Effect from "effect/Effect"
import * as Either from "effect/Either"
import * as Queue from "effect/Queue"
import type * as Scope from "effect/Scope"
import WebSocket, { type WebSocketServer } from "ws"
import { codeOf } from "../../lib/errorCode.js"

/** The bundle takes `ws` as CommonJS, where the server is a property of the client. */
const Server = (WebSocket as unknown as { readonly WebSocketServer: typeof WebSocketServer }).WebSocketServer

/** As much of a task broker as it takes to get an offer out of a runner. It has no task. */
export interface TrialBroker {
  readonly uri: string
  /** Waits for the next offer, and gives its task type. */
  readonly nextOffer: Effect.Effect<string>
  /** Forgets the runners so far, and admits the one with this grant. */
  readonly expect: (grant: string) => Effect.Effect<void>
  readonly hasRunner: Effect.Effect<boolean>
}

/** Listens on a free port of the loopback until the scope closes. It fails with a system error's code. */
export const startTrialBroker: Effect.Effect<TrialBroker, string, Scope.Scope> = Effect.gen(function* () {
  const offers = yield* Queue.dropping<string>(100)
  const server = createServer((request, response) => response.writeHead(request.url === "/healthz" ? 200 : 404).end())
  const sockets = new Server({ noServer: true, path: "/runners/_ws" })
  let expected: string | undefined
  const hangUp = (): void => {
    for (const client of sockets.clients) client.removeAllListeners("message").terminate()
    sockets.clients.clear()
  }

  server.on("upgrade", (request, socket, head) => {
    socket.on("error", () => {})
    if (request.headers.authorization !== `Bearer ${expected}`) return void socket.end("HTTP/1.1 403 Forbidden\r\n\r\n")
    sockets.handleUpgrade(request, socket, head, (client) => {
      client
        .on("error", () => {})
        .on("message", (data) => {
          const { type, taskType } = Either.getOrElse(
            Either.try(() => ({ ...JSON.parse(String(data)) })),
            () => ({}),
          )
          if (type === "runner:info") client.send('{"type":"broker:runnerregistered"}')
          if (type === "runner:taskoffer") Queue.unsafeOffer(offers, String(taskType))
        })
      client.send('{"type":"broker:inforequest"}')
    })
  })
  yield* Effect.acquireRelease(
    Effect.async<void, string>((resume) => {
      server
        .on("error", (error) => resume(Effect.fail(codeOf(error))))
        .listen(0, "127.0.0.1", () => resume(Effect.void))
    }),
    () => Effect.sync(() => [hangUp(), server.close().closeAllConnections()]),
  )
  return {
    uri: `http://127.0.0.1:${(server.address() as AddressInfo).port}`,
    nextOffer: Queue.take(offers),
    expect: (grant) =>
      Effect.suspend(() => {
        hangUp()
        expected = grant
        return Queue.takeAll(offers)
      }),
    hasRunner: Effect.sync(() => sockets.clients.size > 0),
  }
})
