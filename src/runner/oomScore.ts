import { readFileSync, writeFileSync } from "node:fs"
import * as Either from "effect/Either"

const OWN_SCORE = "/proc/self/oom_score_adj"
const STEP = 250
const HIGHEST = 1000

const setScore = (score: number): unknown => Either.try(() => writeFileSync(OWN_SCORE, String(score), { flag: "r+" }))

/**
 * Has the kernel kill what `fork` starts before it kills the launcher, which among small runners is the largest process.
 * The launcher takes on the higher score for that moment: a child inherits it, and so even a script's first child has
 * it. Any process may raise its score, and lower it back.
 */
export const withHigherOomScore = <A>(fork: () => A): A => {
  const own = Number.parseInt(String(Either.getOrNull(Either.try(() => readFileSync(OWN_SCORE, "utf8")))), 10)
  if (Number.isNaN(own)) return fork()
  setScore(Math.min(own + STEP, HIGHEST))
  try {
    return fork()
  } finally {
    setScore(own)
  }
}
