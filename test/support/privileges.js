import { spawnSync } from "node:child_process"

/** Runs a command as PID 1 of a namespace that ends with the wrapper. */
export const AS_PID_1 = ["unshare", "--pid", "--fork", "--kill-child"]

/** Namespaces need root. Tests that use them are skipped without it, but never in CI. */
export const HAS_NAMESPACES =
  Boolean(process.env.CI) || spawnSync(AS_PID_1[0], [...AS_PID_1.slice(1), "true"]).status === 0
