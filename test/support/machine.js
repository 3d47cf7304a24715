// What this machine can do. A test that needs more is skipped, but never in CI.
import { spawnSync } from "node:child_process"

export const canRun = (command, ...args) => Boolean(process.env.CI) || spawnSync(command, args).status === 0

/** Runs a command as PID 1 of a namespace that ends with the wrapper. It needs root. */
export const AS_PID_1 = ["unshare", "--pid", "--fork", "--kill-child"]
export const HAS_NAMESPACES = canRun(...AS_PID_1, "true")
export const HAS_PROMTOOL = canRun("promtool", "--version")
