import { createServer, type IncomingMessage, type Server, type ServerResponse } from "node:http"
import type { Socket } from "node:net"
import * as Context from "effect/Context"
import * as Data from "effect/Data"
import * as Effect from "effect/Effect"
import * as Either from "effect/Either"
import * as Layer from "effect/Layer"
import { Config } from "../config/Config.js"
import { type Settings, VARIABLES } from "../config/variables.js"
import { announce, type Events, listen } from "../cycle/Events.js"
import { codeOf } from "../http.js"
import { Log } from "./Log.js"
import { METRICS_CONTENT_TYPE, Metrics } from "./metrics.js"
import { type Readiness, StatusBoard } from "./status.js"

export class CannotListen extends Data.TaggedError("CannotListen")<{ readonly problems: ReadonlyArray<string> }> {}

const MAX_CONNECTIONS = 64
const IDLE_MS = 5000

interface Reply {
  readonly status: number
  readonly type: string
  readonly body: string
}

type Routes = ReadonlyMap<string, () => Reply>

const json = (status: number, body: unknown): Reply => ({
  status,
  type: "application/json",
  body: JSON.stringify(body),
})

/** The launcher's own HTTP routes. It listens for as long as the Layer lives. */
export class HealthServer extends Context.Tag("HealthServer")<HealthServer, { readonly port: number }>() {
  static readonly layer: Layer.Layer<HealthServer, CannotListen, Config | Events | Log> = Layer.scoped(
    HealthServer,
    Effect.gen(function* () {
      const { settings, runners } = yield* Config
      const board = new StatusBoard(runners.map(({ type }) => type))
      const metrics = new Metrics([...board.types.keys()])
      const { dropped: droppedLines } = yield* Log
      yield* listen(board.record)
      yield* listen(metrics.record)
      const scrape = (): string =>
        metrics.render({ statuses: board.types, droppedLines, residentBytes: residentBytes() })
      const routes: Routes = new Map([
        ["/healthz", () => json(200, { status: "ok" })],
        ["/readyz", () => readinessReply(board.readiness)],
        ["/metrics", () => ({ status: 200, type: METRICS_CONTENT_TYPE, body: scrape() })],
      ])
      yield* Effect.acquireRelease(open(routes, settings), close)
      yield* announce({ _tag: "Listening", port: settings.healthPort })
      return { port: settings.healthPort }
    }),
  )
}

const readinessReply = (readiness: Readiness): Reply => json(readiness.status === "ready" ? 200 : 503, readiness)

/** Unknown where /proc is not mounted. */
const residentBytes = (): number | undefined => Either.getOrUndefined(Either.try(process.memoryUsage.rss))

const answer = (routes: Routes, request: IncomingMessage, response: ServerResponse): void => {
  const route = routes.get(request.url?.split("?", 1)[0] ?? "")
  const { status, type, body } =
    route === undefined
      ? json(404, { status: "not found" })
      : request.method === "GET"
        ? route()
        : json(405, { status: "method not allowed" })
  response.writeHead(status, { "content-type": type, ...(status === 405 && { allow: "GET" }) }).end(body)
}

/**
 * Connections must not use up the descriptors that a launch needs. Over the cap it is the oldest that goes, so that a
 * probe still gets its answer.
 */
const limitConnections = (server: Server): void => {
  const sockets = new Set<Socket>()
  server.setTimeout(IDLE_MS).on("connection", (socket) => {
    sockets.add(socket.once("close", () => sockets.delete(socket)))
    const [oldest] = sockets
    if (oldest && sockets.size > MAX_CONNECTIONS) sockets.delete(oldest.destroy())
  })
}

const open = (
  routes: Routes,
  { healthPort: port, healthAddress: host }: Settings,
): Effect.Effect<Server, CannotListen> =>
  Effect.async((resume) => {
    const server = createServer((request, response) => answer(routes, request, response))
    limitConnections(server)
    // Once it listens, an error is one failed accept, and the server carries on.
    server.on("error", (error) => {
      const code = codeOf(error)
      const problem =
        code === "EADDRINUSE"
          ? `Health port ${port} is already in use. Stop what holds it, or set ${VARIABLES.healthPort.name}.`
          : `Can't listen on port ${port} of ${host ?? "all interfaces"} (${code}). Check ${VARIABLES.healthPort.name} and ${VARIABLES.healthAddress.name}.`
      resume(new CannotListen({ problems: [problem] }))
    })
    server.listen({ port, host }, () => resume(Effect.succeed(server)))
  })

/** Without closing its connections, a server waits for ever on a half-sent request. */
const close = (server: Server): Effect.Effect<void> =>
  Effect.async((resume) => {
    server.close(() => resume(Effect.void)).closeAllConnections()
  })
