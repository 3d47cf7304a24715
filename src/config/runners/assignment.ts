export type Origin =
  | "inherited"
  | "allowed-env"
  | "setting"
  | "default-env"
  | "replaces default-env"
  | "env-overrides"
  | "PASS_ENV"
  | "KEEP_WARM"
  | "broker's host"
  | "launcher"

export interface Assignment {
  readonly value: string
  readonly origin: Origin
}

/** A runner's whole environment. The grant is empty here: each launch fills in its own. */
export type RunnerEnvironment = ReadonlyMap<string, Assignment>
