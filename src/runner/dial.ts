import { connect } from "node:net"
import * as Effect from "effect/Effect"

const TIMEOUT_MS = 1000

/** Whether something accepts a TCP connection there. */
export const dial = (host: string, port: number): Effect.Effect<boolean> =>
  Effect.async((resume) => {
    const socket = connect({ host, port, timeout: TIMEOUT_MS })
    const settle = (isOpen: boolean) => (): void => {
      socket.destroy()
      resume(Effect.succeed(isOpen))
    }
    socket.on("connect", settle(true)).on("error", settle(false)).on("timeout", settle(false))
    return Effect.sync(() => socket.destroy())
  })
