import { connect } from "node:net"
import * as Effect from "effect/Effect"
import { codeOf, isRefusedOverIpv6 } from "./errorCode.js"
import { deadlineCodeFor, notedLookUp } from "./lookUps.js"

/** Makes a TCP connection, and closes it. It fails with a system error's code. */
export const dial = (
  host: string,
  port: number,
  timeoutMs: number,
): Effect.Effect<void, { readonly code: string; readonly isIpv6?: boolean }> =>
  Effect.async((resume) => {
    const deadlineCode = deadlineCodeFor(host)
    const socket = connect({ host, port, timeout: timeoutMs, lookup: notedLookUp })
    const settle: typeof resume = (outcome) => {
      socket.destroy()
      resume(outcome)
    }
    socket
      .on("connect", () => settle(Effect.void))
      .on("error", (error) => settle(Effect.fail({ code: codeOf(error), isIpv6: isRefusedOverIpv6(error) })))
      .on("timeout", () => settle(Effect.fail({ code: deadlineCode() })))
    return Effect.sync(() => socket.destroy())
  })
