import type { Standing, State, TypeStatus } from "./status.js"

type ByType = Readonly<Record<string, Standing>>

/** The body of /readyz. */
export interface Readiness {
  readonly status: "ready" | "not ready" | "stopping"
  readonly runners: ByType
  /** Each type's standing at each broker. It is there only where brokers are listed. */
  readonly brokers?: Readonly<Record<string, ByType>>
}

const UNSERVED: Standing = { ready: false, state: "waiting", reason: "no task broker is served" }

const WORST_FIRST: ReadonlyArray<State> = [
  "unavailable",
  "backing_off",
  "waiting",
  "stopped",
  "launching",
  "returning",
  "running",
  "offering",
]

const worstFirst = (a: Standing, b: Standing): number =>
  Number(a.ready) - Number(b.ready) || WORST_FIRST.indexOf(a.state) - WORST_FIRST.indexOf(b.state)

const byBroker = (statuses: ReadonlyArray<TypeStatus>): Record<string, ByType> => {
  const brokers: Record<string, ByType> = {}
  for (const { broker = "", type, standing } of statuses) brokers[broker] = { ...brokers[broker], [type]: standing }
  return brokers
}

export const readinessOf = (
  types: ReadonlyArray<string>,
  statuses: ReadonlyArray<TypeStatus>,
  { isStopping, hasList }: { readonly isStopping: boolean; readonly hasList: boolean },
): Readiness => {
  const runners = types.map((type) => {
    const own = statuses.filter((status) => status.type === type)
    const counted = own.filter(({ counts }) => counts)
    // With no broker that counts, the type is not ready, and one that does not may say why.
    const chosen = counted.length > 0 ? counted : own.filter(({ standing }) => !standing.ready)
    return [type, chosen.map(({ standing }) => standing).sort(worstFirst)[0] ?? UNSERVED] as const
  })
  const status = isStopping ? "stopping" : runners.every(([, { ready }]) => ready) ? "ready" : "not ready"
  return { status, runners: Object.fromEntries(runners), ...(hasList && { brokers: byBroker(statuses) }) }
}
