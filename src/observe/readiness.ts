import type { Standing, TypeStatus } from "./status.js"

/** The body of /readyz. */
export interface Readiness {
  readonly status: "ready" | "not ready" | "stopping"
  readonly runners: Readonly<Record<string, Standing>>
}

const UNSERVED: Standing = { ready: false, state: "waiting", reason: "connecting to the task broker" }

export const readinessOf = (
  types: ReadonlyArray<string>,
  statuses: ReadonlyArray<TypeStatus>,
  isStopping: boolean,
): Readiness => {
  const runners = types.map(
    (type) => [type, statuses.find((status) => status.type === type)?.standing ?? UNSERVED] as const,
  )
  const status = isStopping ? "stopping" : runners.every(([, { ready }]) => ready) ? "ready" : "not ready"
  return { status, runners: Object.fromEntries(runners) }
}
