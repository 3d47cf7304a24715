import * as Either from "effect/Either"
import type { Host } from "../host.js"
import type { Runner } from "./runner.js"

export const NODE_BUILTIN = "NODE_FUNCTION_ALLOW_BUILTIN"
export const NODE_EXTERNAL = "NODE_FUNCTION_ALLOW_EXTERNAL"
export const PYTHON_STDLIB = "N8N_RUNNERS_STDLIB_ALLOW"
export const PYTHON_EXTERNAL = "N8N_RUNNERS_EXTERNAL_ALLOW"
export const INSECURE_MODE = "N8N_RUNNERS_INSECURE_MODE"
export const TRANSITIVE_IMPORTS = "N8N_RUNNERS_ALLOW_TRANSITIVE_IMPORTS"

/** A variable as the runner reads it: itself, or else the file that its _FILE names. */
export const valueFor = ({ env }: Runner, name: string, host: Host): string => {
  const path = env.get(`${name}_FILE`)?.value
  return env.get(name)?.value ?? (path ? Either.getOrElse(Either.map(host.read(path), String), () => "").trim() : "")
}

export const namesIn = (list: string): ReadonlyArray<string> => [
  ...new Set(list.split(",").flatMap((name) => name.trim() || [])),
]

export const isTrue = (value = ""): boolean => /^(true|1)$/i.test(value)

/** In insecure mode, the JavaScript runner does not guard its sandbox. */
export const isInsecure = (runner: Runner, host: Host): boolean => isTrue(valueFor(runner, INSECURE_MODE, host))
