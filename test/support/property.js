import { FastCheck } from "effect"

export const fc = FastCheck

/** Checks a property on the same inputs every time. */
export const forAll = (...args) => fc.assert(fc.property(...args), { seed: 7, numRuns: 300 })
