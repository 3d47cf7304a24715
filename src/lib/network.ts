// Connections and requests, each with a deadline.

import { lookup } from "node:dns"
import { Agent } from "node:http"
import * as https from "node:https"
import { connect, type LookupFunction } from "node:net"
import * as HttpBody from "@effect/platform/HttpBody"
import * as HttpClient from "@effect/platform/HttpClient"
import type { HttpClientError } from "@effect/platform/HttpClientError"
import { withMaxBodySize } from "@effect/platform/HttpIncomingMessage"
import * as NodeHttpClient from "@effect/platform-node/NodeHttpClient"
import * as Data from "effect/Data"
import * as Effect from "effect/Effect"
import * as Layer from "effect/Layer"
import * as Option from "effect/Option"
import { codeOf, isRefusedOverIpv6, SystemError, systemErrorOf } from "./errors.js"

/** For each name that a connection has looked up, when it last got an address. */
const answeredAt = new Map<string, number>()

/** Node's own look-up for a connection, which also notes that time. */
export const notedLookUp: LookupFunction = (host, options, callback) => {
  answeredAt.set(host, answeredAt.get(host) ?? Number.NEGATIVE_INFINITY)
  lookup(host, options, (error, ...answer) => {
    if (error === null) answeredAt.set(host, performance.now())
    callback(error, ...answer)
  })
}

/**
 * Call it as a request to that host starts. The result gives the error code for when its time has run out. musl waits 5
 * s on a name that gets SERVFAIL, and such a request has not been dropped by a firewall: it has never had an address.
 */
export const deadlineCodeFor = (host: string): (() => string) => {
  const startedAt = performance.now()
  return () => ((answeredAt.get(host) ?? startedAt) < startedAt ? "EAI_AGAIN" : "ETIMEDOUT")
}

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

const MAX_BODY_BYTES = 1024 * 1024

/** No usable answer. `code` is Node's error code, one for the deadline, or EMSGSIZE for a body over 1 MiB. */
class HttpFailed extends Data.TaggedError("HttpFailed")<{ readonly code: string; readonly isIpv6?: boolean }> {}

/**
 * The HttpClient, with a connection of its own for each request. Agents of its own keep proxies out, and no keep-alive
 * suits the Python runner, which hangs up after each answer. The library's own agents would load TLS at start.
 */
export const clientLayer: Layer.Layer<HttpClient.HttpClient> = Layer.effect(
  HttpClient.HttpClient,
  Effect.provideService(NodeHttpClient.make, NodeHttpClient.HttpAgent, {
    [NodeHttpClient.HttpAgentTypeId]: NodeHttpClient.HttpAgentTypeId,
    http: new Agent({ lookup: notedLookUp }),
    get https() {
      return new https.Agent({ lookup: notedLookUp })
    },
  }),
)

interface HttpRequest {
  readonly url: string
  readonly timeoutMs: number
  /** Makes it a POST. Only a POST's answer is read past its status line. */
  readonly json?: unknown
}

interface HttpAnswer {
  readonly status: number
  readonly body: string
}

/** The library's error holds the request, token and all, so only a code is kept. Its size limit alone gives none. */
const failureOf = ({ _tag, cause }: HttpClientError): HttpFailed =>
  new HttpFailed({
    code: _tag === "ResponseError" && codeOf(cause) === "UNKNOWN" ? "EMSGSIZE" : codeOf(cause),
    isIpv6: isRefusedOverIpv6(cause),
  })

/** One request, with a deadline and a size limit, and with no tracing headers. Its connection is closed afterwards. */
export const sendRequest = (
  client: HttpClient.HttpClient,
  { url, timeoutMs, json }: HttpRequest,
): Effect.Effect<HttpAnswer, HttpFailed> =>
  Effect.gen(function* () {
    // An answer that is not read has to be aborted, which the scope does.
    if (json === undefined) {
      const { status } = yield* HttpClient.withScope(client).get(url)
      return { status, body: "" }
    }
    const response = yield* client.post(url, { body: HttpBody.unsafeJson(json) })
    const body = yield* withMaxBodySize(response.text, Option.some(MAX_BODY_BYTES))
    return { status: response.status, body }
  }).pipe(
    Effect.mapError(failureOf),
    Effect.scoped,
    (request) =>
      Effect.suspend(() => {
        const code = deadlineCodeFor(new URL(url).hostname)
        return Effect.timeoutFail(request, { duration: timeoutMs, onTimeout: () => new HttpFailed({ code: code() }) })
      }),
    Effect.withTracerEnabled(false),
  )

/** A health check has failed. It has the cause in words, and the error's code if there was no answer. */
export class NotOk extends Data.TaggedError("NotOk")<{ readonly cause: string; readonly code?: string }> {}

/** A health check, which wants 200. */
export const expectOk = (client: HttpClient.HttpClient, { url, timeoutMs }: HttpRequest): Effect.Effect<void, NotOk> =>
  Effect.matchEffect(sendRequest(client, { url, timeoutMs }), {
    onFailure: ({ code }) => new NotOk({ cause: `GET ${url} failed (${code})`, code }),
    onSuccess: ({ status }) => (status === 200 ? Effect.void : new NotOk({ cause: `GET ${url} gave HTTP ${status}` })),
  })
