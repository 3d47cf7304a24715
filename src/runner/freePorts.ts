import { type AddressInfo, createServer } from "node:net"
import * as Effect from "effect/Effect"
import { type SystemError, systemErrorOf } from "../lib/errorCode.js"

const PORTS_REMEMBERED = 64
const MAX_DRAWS = 10

/** Holds a port for a moment, or any free one for 0, and gives it. */
export const tryPort = (host: string, port: number): Effect.Effect<number, SystemError> =>
  Effect.async((resume) => {
    const server = createServer((socket) => socket.destroy())
    server.on("error", (error) => resume(systemErrorOf(error)))
    server.listen({ host, port, exclusive: true }, () => {
      const bound = (server.address() as AddressInfo).port
      server.close(() => resume(Effect.succeed(bound)))
    })
  })

/** Gives free ports. A port stays free until its runner has booted, so the latest ones are not given again. */
export const makeFreePorts = (): ((host: string) => Effect.Effect<number, SystemError>) => {
  let latest: ReadonlyArray<number> = []
  return (host) =>
    Effect.gen(function* () {
      let port = yield* tryPort(host, 0)
      for (let draw = 1; draw < MAX_DRAWS && latest.includes(port); draw++) port = yield* tryPort(host, 0)
      latest = [port, ...latest].slice(0, PORTS_REMEMBERED)
      return port
    })
}
