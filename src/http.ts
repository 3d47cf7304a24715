import { request as plainRequest, type RequestOptions } from "node:http"
import * as Data from "effect/Data"
import * as Effect from "effect/Effect"

const MAX_BODY_BYTES = 1024 * 1024

/** No usable answer. `code` is Node's error code, ETIMEDOUT at the deadline, or EMSGSIZE for a body over 1 MiB. */
export class HttpFailed extends Data.TaggedError("HttpFailed")<{ readonly code: string }> {}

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

/** `host:port`, with an IPv6 address in brackets. */
export const authority = (host: string, port: number): string => `${host.includes(":") ? `[${host}]` : host}:${port}`

/** The code of a system error, such as ECONNREFUSED. Unlike a message, a code can't hold a secret. */
export const codeOf = (error: unknown): string => {
  // A name with several addresses fails once for each, and a refusal says more than an IPv6 address that has no route.
  const refused = error instanceof AggregateError && error.errors.some(({ code }) => code === "ECONNREFUSED")
  return refused ? "ECONNREFUSED" : String((error as NodeJS.ErrnoException | undefined)?.code ?? "UNKNOWN")
}

const clientFor = (url: string): Effect.Effect<typeof plainRequest> =>
  /^https:/i.test(url) ? Effect.promise(async () => (await import("node:https")).request) : Effect.succeed(plainRequest)

/**
 * One request on a connection of its own, closed afterwards. Using no shared agent keeps proxies out, and suits
 * the Python runner, which hangs up after each answer.
 */
export const send = ({ url, timeoutMs, json }: Request): Effect.Effect<Response, HttpFailed> =>
  Effect.flatMap(clientFor(url), (client) =>
    Effect.async<Response, HttpFailed>((resume) => {
      const options: RequestOptions =
        json === undefined ? {} : { method: "POST", headers: { "content-type": "application/json" } }
      const request = client(url, { ...options, agent: false })
      const deadline = setTimeout(() => fail("ETIMEDOUT"), timeoutMs)
      const close = (): void => {
        clearTimeout(deadline)
        request.destroy()
      }
      let settled = false
      const settle = (result: () => Effect.Effect<Response, HttpFailed>): void => {
        if (settled) return
        settled = true
        close()
        resume(result())
      }
      const fail = (code: string): void => settle(() => Effect.fail(new HttpFailed({ code })))

      request.on("error", (error) => fail(codeOf(error)))
      request.on("response", (response) => {
        const chunks: Array<Buffer> = []
        let size = 0
        const succeed = (): void =>
          settle(() => Effect.succeed({ status: response.statusCode ?? 0, body: Buffer.concat(chunks).toString() }))
        response.on("error", (error) => fail(codeOf(error)))
        if (json === undefined) return succeed()
        response.on("end", succeed).on("data", (chunk: Buffer) => {
          size += chunk.length
          if (size > MAX_BODY_BYTES) fail("EMSGSIZE")
          else chunks.push(chunk)
        })
      })
      request.end(json === undefined ? undefined : JSON.stringify(json))
      return Effect.sync(close)
    }),
  )

/** A health check: it wants 200, and fails with the cause in words, and the code if there was no answer. */
export const expectOk = (
  url: string,
  timeoutMs: number,
): Effect.Effect<void, { readonly cause: string; readonly code?: string }> =>
  Effect.matchEffect(send({ url, timeoutMs }), {
    onFailure: ({ code }) => Effect.fail({ cause: `GET ${url} failed (${code})`, code }),
    onSuccess: ({ status }) =>
      status === 200 ? Effect.void : Effect.fail({ cause: `GET ${url} gave HTTP ${status}` }),
  })
