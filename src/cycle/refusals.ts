import * as Clock from "effect/Clock"
import * as Data from "effect/Data"
import * as Effect from "effect/Effect"
import * as Ref from "effect/Ref"
import type { BrokerFault } from "../domain/faults.js"

const PATIENCE_MS = 60_000

/** The broker has refused the auth token for a minute. */
export class TokenRefused extends Data.TaggedError("TokenRefused") {
  readonly problems: ReadonlyArray<string> = [
    "The task broker has refused the auth token for a minute. Set N8N_RUNNERS_AUTH_TOKEN to the same value on n8n and on the launcher.",
  ]
}

type Guard = <A, R>(request: Effect.Effect<A, BrokerFault, R>) => Effect.Effect<A, BrokerFault | TokenRefused, R>

/**
 * Wraps requests for a grant, so that a refusal is fatal once refusals have lasted a minute. Any other answer starts
 * that minute again, but for the 429 that the retries themselves cause.
 */
export const fatalAfterRefusals: Effect.Effect<Guard> = Effect.map(
  Ref.make<number | undefined>(undefined),
  (refusedSince): Guard =>
    (request) =>
      Effect.matchEffect(request, {
        onSuccess: (grant) => Effect.as(Ref.set(refusedSince, undefined), grant),
        onFailure: (fault) =>
          Effect.gen(function* () {
            if (fault.kind === "rate-limited") return yield* fault
            const now = yield* Clock.currentTimeMillis
            const since = fault.kind === "wrong-token" ? ((yield* Ref.get(refusedSince)) ?? now) : undefined
            yield* Ref.set(refusedSince, since)
            return yield* since !== undefined && now - since >= PATIENCE_MS ? new TokenRefused() : fault
          }),
      }),
)
