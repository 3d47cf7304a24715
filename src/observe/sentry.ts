// A bundle of its own, loaded only when there is something to send. It shares no code with the main one.

import { request as plainRequest } from "node:http"
import { createStackParser, createTransport, type TransportMakeRequestResponse } from "@sentry/core"
import { ServerRuntimeClient } from "@sentry/core/server"
import { NAME, VERSION } from "../lib/version.js"

const REQUEST_TIMEOUT_MS = 5000

interface SentryOptions {
  readonly dsn: string
  readonly release: string
  readonly environment: string
  readonly serverName: string
  readonly onFailure: (cause: string) => void
}

export interface Incident {
  readonly level: "fatal" | "error"
  readonly message: string
  readonly runnerType: string | undefined
}

export interface SentryReporter {
  readonly capture: (incident: Incident) => void
  readonly flush: (timeoutMs: number) => PromiseLike<unknown>
}

const post = async (url: string, body: string | Uint8Array): Promise<TransportMakeRequestResponse> => {
  const request = url.startsWith("https:") ? (await import("node:https")).request : plainRequest
  return new Promise((resolve, reject) => {
    const headers = { "content-type": "application/x-sentry-envelope", connection: "close" }
    request(url, { method: "POST", headers, signal: AbortSignal.timeout(REQUEST_TIMEOUT_MS) }, (response) => {
      const header = (name: string): string | null => response.headers[name]?.toString() ?? null
      response.on("error", reject).resume()
      resolve({
        statusCode: response.statusCode ?? 0,
        headers: { "retry-after": header("retry-after"), "x-sentry-rate-limits": header("x-sentry-rate-limits") },
      })
    })
      .on("error", reject)
      .end(body)
  })
}

/** A client with no integrations: it hooks nothing, and sends only what it is given. */
export const openSentry = ({ onFailure, ...options }: SentryOptions): SentryReporter => {
  const client = new ServerRuntimeClient({
    ...options,
    platform: "node",
    traceLifecycle: "static",
    integrations: [],
    stackParser: createStackParser(),
    transport: (transport) =>
      createTransport(transport, async ({ body }) => {
        const response = await post(transport.url, body).catch((error: NodeJS.ErrnoException) =>
          onFailure(String(error.code)),
        )
        if ((response?.statusCode ?? 0) >= 300) onFailure(`HTTP ${response?.statusCode}`)
        return response ?? {}
      }),
  })
  return {
    capture: ({ level, message, runnerType }) => {
      client.captureEvent({ level, message, tags: { runner_type: runnerType, launcher: `${NAME}@${VERSION}` } })
    },
    flush: (timeoutMs) => client.flush(timeoutMs),
  }
}
