import { Agent } from "node:http"
import * as https from "node:https"
import * as HttpBody from "@effect/platform/HttpBody"
import * as HttpClient from "@effect/platform/HttpClient"
import type { HttpClientError } from "@effect/platform/HttpClientError"
import { withMaxBodySize } from "@effect/platform/HttpIncomingMessage"
import * as NodeHttpClient from "@effect/platform-node/NodeHttpClient"
import * as Data from "effect/Data"
import * as Effect from "effect/Effect"
import * as Layer from "effect/Layer"
import * as Option from "effect/Option"
import { codeOf, isRefusedOverIpv6 } from "./errorCode.js"
import { deadlineCodeFor, notedLookUp } from "./lookUps.js"

const MAX_BODY_BYTES = 1024 * 1024

/** No usable answer. `code` is Node's error code, one for the deadline, or EMSGSIZE for a body over 1 MiB. */
export class HttpFailed extends Data.TaggedError("HttpFailed")<{ readonly code: string; readonly isIpv6?: boolean }> {}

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

export interface Request {
  readonly url: string
  readonly timeoutMs: number
  /** Makes it a POST. Only a POST's answer is read past its status line. */
  readonly json?: unknown
}

export interface Response {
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
export const send = (
  client: HttpClient.HttpClient,
  { url, timeoutMs, json }: Request,
): Effect.Effect<Response, HttpFailed> =>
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
export const expectOk = (client: HttpClient.HttpClient, { url, timeoutMs }: Request): Effect.Effect<void, NotOk> =>
  Effect.matchEffect(send(client, { url, timeoutMs }), {
    onFailure: ({ code }) => new NotOk({ cause: `GET ${url} failed (${code})`, code }),
    onSuccess: ({ status }) => (status === 200 ? Effect.void : new NotOk({ cause: `GET ${url} gave HTTP ${status}` })),
  })
