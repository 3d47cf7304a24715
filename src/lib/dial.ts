import { connect } from "node:net"
import * as Effect from "effect/Effect"
import { SystemError, systemErrorOf } from "./errorCode.js"
import { deadlineCodeFor, notedLookUp } from "./lookUps.js"

/** Makes a TCP connection, and closes it. */
export const dial = (host: string, port: number, timeoutMs: number): Effect.Effect<void, SystemError> =>
  Effect.async((resume) => {
    const deadlineCode = deadlineCodeFor(host)
    const socket = connect({ host, port, timeout: timeoutMs, lookup: notedLookUp })
    const settle: typeof resume = (outcome) => {
      socket.destroy()
      resume(outcome)
    }
    socket
      .on("connect", () => settle(Effect.void))
      .on("error", (error) => settle(systemErrorOf(error)))
      .on("timeout", () => settle(new SystemError({ code: deadlineCode() })))
    return Effect.sync(() => socket.destroy())
  })
