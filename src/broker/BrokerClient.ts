import { HttpClient } from "@effect/platform/HttpClient"
import * as Context from "effect/Context"
import * as Effect from "effect/Effect"
import * as Layer from "effect/Layer"
import * as Redacted from "effect/Redacted"
import type * as Scope from "effect/Scope"
import { Config } from "../config/Config.js"
import type { Settings } from "../config/variables.js"
import type { BrokerFault } from "../domain/BrokerFault.js"
import { hostAndPortOf } from "../lib/address.js"
import { dial, sendRequest } from "../lib/network.js"
import { type Connection, connect } from "./connection.js"
import { decodeGrant, faultOfCode, faultOfStatus } from "./messages.js"

/** The deadline of every request to the broker, and of an upgrade with its registration. */
export const BROKER_TIMEOUT_MS = 5000

/** A broker's three routes. Each call is one attempt: retrying is the cycle's business. */
export interface BrokerRoutes {
  readonly checkReady: Effect.Effect<void, BrokerFault>
  /** A token that admits one connection, for a few seconds. */
  readonly requestGrant: Effect.Effect<Redacted.Redacted, BrokerFault>
  readonly connect: (id: string, grant: Redacted.Redacted) => Effect.Effect<Connection, never, Scope.Scope>
}

export class BrokerClient extends Context.Tag("BrokerClient")<
  BrokerClient,
  { readonly at: (brokerUri: string) => BrokerRoutes }
>() {
  static readonly layer: Layer.Layer<BrokerClient, never, Config | HttpClient> = Layer.effect(
    BrokerClient,
    Effect.flatMap(Config, ({ settings }) => makeBrokerClient(settings)),
  )
}

export const makeBrokerClient = (settings: Settings): Effect.Effect<BrokerClient["Type"], never, HttpClient> =>
  Effect.map(HttpClient, (client) => ({ at: (brokerUri) => routesAt(brokerUri, settings, client) }))

const routesAt = (brokerUri: string, { authToken, pingIntervalMs }: Settings, client: HttpClient): BrokerRoutes => {
  const call = (route: "health" | "auth", path: string, json?: unknown): Effect.Effect<string, BrokerFault> =>
    Effect.matchEffect(sendRequest(client, { url: brokerUri + path, timeoutMs: BROKER_TIMEOUT_MS, json }), {
      onFailure: ({ code, isIpv6 }) => faultOfCode(code, isIpv6),
      onSuccess: ({ status, body }) => (status === 200 ? Effect.succeed(body) : faultOfStatus(route, status)),
    })
  // A bare connection is cheaper than a request: with 50 brokers down, the polls take 6% of a core in place of 18%.
  // The benchmark's part `absent` measures that.
  const { host, port } = hostAndPortOf(brokerUri)
  const knock = Effect.mapError(dial(host, port, BROKER_TIMEOUT_MS), ({ code, isIpv6 }) => faultOfCode(code, isIpv6))
  const ask = call("health", "/healthz")
  let wasRefused = false
  const noteRefusal = (fault?: BrokerFault): void => {
    wasRefused = fault?.kind === "refused"
  }
  return {
    checkReady: Effect.suspend(() => (wasRefused ? Effect.zipRight(knock, ask) : ask)).pipe(
      Effect.tapError((fault) => Effect.sync(() => noteRefusal(fault))),
      Effect.map(() => noteRefusal()),
    ),
    requestGrant: call("auth", "/runners/auth", { token: Redacted.value(authToken) }).pipe(
      Effect.flatMap(decodeGrant),
      Effect.map(Redacted.make),
    ),
    connect: (id, grant) =>
      connect({ url: `${brokerUri.replace(/^http/i, "ws")}/runners/_ws?id=${id}`, grant, pingIntervalMs }),
  }
}
