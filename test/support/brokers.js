// A simulated launcher for listed brokers.
import { Effect } from "effect"
import { pass, simulate } from "./simulation.js"

export const BROKERS = "N8N_RUNNERS_LAUNCHER_BROKERS"
export const hosts = (count) => Array.from({ length: count }, (_, n) => `10.0.0.${n + 1}`)
export const [A, B, C] = hosts(3).map((host) => `${host}:5679`)

/** A world in which the name `worker` gives `count` brokers. */
export const fleet = (count, { env, prepare, ...options } = {}) =>
  simulate({
    ...options,
    env: { [BROKERS]: "worker", ...env },
    prepare: (world) => {
      world.resolver.names.set("worker", hosts(count))
      prepare?.(world)
    },
  })

/** Changes the name, and waits for the next look-up. */
export const list = ({ resolver }, answer) =>
  Effect.zipRight(
    Effect.sync(() => resolver.names.set("worker", answer)),
    pass(5000),
  )
export const served = (world) => Object.keys(world.readiness().brokers)
export const callsTo = ({ calls }) => Object.values(calls).flat().length
