import { createServer, type IncomingMessage, type Server, type ServerResponse } from "node:http"
import type { Socket } from "node:net"
import * as Context from "effect/Context"
import * as Data from "effect/Data"
import * as Effect from "effect/Effect"
import * as Layer from "effect/Layer"
import type * as Scope from "effect/Scope"
import { Config } from "../config/Config.js"
import { type Settings, VARIABLES } from "../config/variables.js"
import { codeOf } from "../lib/errors.js"

class CannotListen extends Data.TaggedError("CannotListen")<{ readonly problems: ReadonlyArray<string> }> {}

const MAX_CONNECTIONS = 64
const IDLE_MS = 5000

export interface Reply {
  readonly status: number
  readonly type: string
  readonly body: string
}

/** A route must not wait for anything. */
export type Routes = ReadonlyMap<string, Effect.Effect<Reply>>

export const json = (status: number, body: unknown): Reply => ({
  status,
  type: "application/json",
  body: JSON.stringify(body),
})

/** The launcher's own HTTP port. */
export class HealthServer extends Context.Tag("HealthServer")<
  HealthServer,
  {
    /** Answers GET on those routes until the scope closes. It gives the port. */
    readonly serve: (routes: Routes) => Effect.Effect<number, CannotListen, Scope.Scope>
  }
>() {
  static readonly layer: Layer.Layer<HealthServer, never, Config> = Layer.effect(
    HealthServer,
    Effect.map(Config, ({ settings }) => ({
      serve: (routes) => Effect.as(Effect.acquireRelease(open(routes, settings), close), settings.healthPort),
    })),
  )
}

const answer = (routes: Routes, request: IncomingMessage, response: ServerResponse): void => {
  const route = routes.get(request.url?.split("?", 1)[0] ?? "")
  const { status, type, body } =
    route === undefined
      ? json(404, { status: "not found" })
      : request.method === "GET"
        ? Effect.runSync(route)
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
