import * as Effect from "effect/Effect"
import * as Either from "effect/Either"
import * as Option from "effect/Option"
import * as Queue from "effect/Queue"
import * as Redacted from "effect/Redacted"
import type * as Scope from "effect/Scope"
import WebSocket from "ws"
import { BrokerFault } from "../domain/BrokerFault.js"
import { codeOf } from "../lib/errors.js"
import { deadlineCodeFor, notedLookUp } from "../lib/network.js"
import { type BrokerMessage, decodeMessage, faultOfCode, faultOfStatus, type LauncherMessage } from "./messages.js"

const MAX_MESSAGE_BYTES = 1024 * 1024
const MAX_UNREAD_MESSAGES = 256
const MAX_UNANSWERED_PINGS = 2
const CLOSE_TIMEOUT_MS = 250
const GOING_AWAY = 1001

export interface Connection {
  /** The next message of the handshake. After the last one it fails with what ended the connection. */
  readonly receive: Effect.Effect<BrokerMessage, BrokerFault>
  /** If the connection has ended, the message is lost, and `receive` says why. */
  readonly send: (message: LauncherMessage) => Effect.Effect<void>
  /** Sends now, and then at every interval. */
  readonly sendEvery: (intervalMs: number, next: () => LauncherMessage) => Effect.Effect<never>
  /** Waits for the answer to a ping, which shows that the broker has read all that was sent before. */
  readonly roundTrip: Effect.Effect<void>
  /** The fault, if it is given up now for taking too long to register. */
  readonly timedOut: () => BrokerFault
}

interface Endpoint {
  readonly url: string
  readonly grant: Redacted.Redacted
  readonly pingIntervalMs: number
}

type Inbox = Queue.Queue<Either.Either<BrokerMessage, BrokerFault>>

const beats = new Map<number, { readonly timer: NodeJS.Timeout; readonly listeners: Set<() => void> }>()

/**
 * Calls `onBeat` at every interval, the first time within one. Waking up is most of what a quiet process costs, so all
 * that recurs at one interval shares one plain timer. Beside ten runners that takes 1.3% of a core, and Schedule.spaced
 * 5.8%.
 */
const everyBeat = (intervalMs: number, onBeat: () => void): Effect.Effect<never> =>
  Effect.async(() => {
    const listeners = beats.get(intervalMs)?.listeners ?? new Set()
    const beat = (): void => {
      for (const listener of listeners) listener()
    }
    const timer = beats.get(intervalMs)?.timer ?? setInterval(beat, intervalMs)
    beats.set(intervalMs, { timer, listeners })
    listeners.add(onBeat)
    return Effect.sync(() => {
      listeners.delete(onBeat)
      if (listeners.size > 0) return
      clearInterval(timer)
      beats.delete(intervalMs)
    })
  })

/** A connection can die without a word, and then only a ping shows it. */
const keepPinging = (socket: WebSocket, intervalMs: number, onSilence: () => void): void => {
  let unanswered = 0
  const timer = setInterval(() => (unanswered++ < MAX_UNANSWERED_PINGS ? socket.ping() : onSilence()), intervalMs)
  socket.once("close", () => clearInterval(timer))
  socket.on("pong", () => {
    unanswered = 0
  })
}

/** Listens before the upgrade ends, because the broker's first message can share a packet with it. */
const open = ({ url, grant, pingIntervalMs }: Endpoint, inbox: Inbox): WebSocket => {
  const socket = new WebSocket(url, {
    headers: { authorization: `Bearer ${Redacted.value(grant)}` },
    maxPayload: MAX_MESSAGE_BYTES,
    perMessageDeflate: false,
    lookup: notedLookUp,
  })
  let ended = false
  const end = (fault: BrokerFault): void => {
    if (ended) return
    ended = true
    Queue.unsafeOffer(inbox, Either.left(fault))
    socket.terminate()
  }
  socket.once("open", () =>
    keepPinging(socket, pingIntervalMs, () =>
      end(new BrokerFault({ kind: "silent", detail: "two pings went unanswered" })),
    ),
  )
  socket.on("message", (data) => {
    const message = ended ? undefined : Option.getOrUndefined(decodeMessage(data.toString()))
    if (message === undefined) return
    if (Either.isLeft(message)) end(message.left)
    else if (Option.exists(inbox.unsafeSize(), (size) => size >= MAX_UNREAD_MESSAGES)) {
      end(new BrokerFault({ kind: "garbled", detail: "it sent a flood of messages" }))
    } else Queue.unsafeOffer(inbox, message)
  })
  socket.on("unexpected-response", (_, response) => end(faultOfStatus("upgrade", response.statusCode ?? 0)))
  socket.on("error", (error) =>
    // Only the library's own complaints about the upgrade's answer come without a code.
    end("code" in error ? faultOfCode(codeOf(error)) : faultOfStatus("upgrade", 101)),
  )
  socket.on("close", (code) =>
    end(
      new BrokerFault({
        kind: code === GOING_AWAY ? "going-away" : "closed",
        detail: `the connection closed (code ${code})`,
      }),
    ),
  )
  return socket
}

let pings = 0

/** Each ping has its own number. A peer may answer only the latest of several, which shows as much for the others. */
const roundTrip = (socket: WebSocket): Effect.Effect<void> =>
  Effect.async((resume) => {
    const own = ++pings
    const onPong = (data: Buffer): void => {
      const isAnswer = Number(data.toString()) >= own
      if (!isAnswer) return
      socket.off("pong", onPong)
      // By then the messages that came before the answer have been dealt with.
      setImmediate(resume, Effect.void)
    }
    socket.on("pong", onPong).ping(String(own), undefined, () => {})
    return Effect.sync(() => socket.off("pong", onPong))
  })

/** Says goodbye, but does not wait long for a peer that no longer answers. */
const close = (socket: WebSocket): Effect.Effect<void> =>
  Effect.async((resume) => {
    if (socket.readyState === WebSocket.CLOSED) return resume(Effect.void)
    const deadline = setTimeout(() => socket.terminate(), CLOSE_TIMEOUT_MS)
    socket.once("close", () => {
      clearTimeout(deadline)
      resume(Effect.void)
    })
    socket.close(1000)
  })

/** Starts to connect; a failure to do so shows in `receive`. Closing the scope closes the socket. */
export const connect = (target: Endpoint): Effect.Effect<Connection, never, Scope.Scope> =>
  Effect.gen(function* () {
    const inbox: Inbox = yield* Queue.unbounded<Either.Either<BrokerMessage, BrokerFault>>()
    const deadlineCode = deadlineCodeFor(new URL(target.url).hostname)
    const socket = yield* Effect.acquireRelease(
      Effect.sync(() => open(target, inbox)),
      close,
    )
    const send = (message: LauncherMessage): void => socket.send(JSON.stringify(message))
    return {
      receive: Effect.flatten(Queue.take(inbox)),
      roundTrip: roundTrip(socket),
      timedOut: () => faultOfCode(deadlineCode()),
      send: (message) => Effect.sync(() => send(message)),
      sendEvery: (intervalMs, next) =>
        Effect.suspend(() => {
          send(next())
          return everyBeat(intervalMs, () => send(next()))
        }),
    }
  })
