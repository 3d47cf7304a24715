// The runner keeps ten offers open for 5 s each, so n8n gives it tasks while it is blocked, and a whole burst at once.
// Those offers are held back here, and short ones are made in their place for as long as the runner has a free moment.
import { BEAT_MS, OFFER_VALID_MS } from "../reports.js"

/** The runner keeps an offer this much longer than it says. */
const KEPT_LONGER_MS = 100
/** n8n waits 2 s for an answer. After a block this long it may have given up, and n8n 1.123 does not say so. */
const TOO_LATE_MS = 1500
/** An offer's time starts only when n8n has read it. */
const ON_THE_WAY_MS = 250
const PREFIX = `short-${process.pid}-`

export class Offers {
  /** The runner's own offers, oldest first. */
  #held: Array<{ readonly offerId: string; readonly taskType: string; readonly until: number }> = []
  /** When each short offer was made that is neither accepted nor due for renewal. */
  #fresh = new Map<string, number>()
  #count = 0
  #voidUpTo = 0
  #lastMadeAt = Number.NEGATIVE_INFINITY
  #lastTurnAt = performance.now()

  hold(offerId: string, taskType: string, validFor: number): void {
    this.#held.push({ offerId, taskType, until: performance.now() + validFor + KEPT_LONGER_MS })
  }

  dropHeld(): void {
    this.#held = []
  }

  /** Forgets what has expired. Called at every beat, it also notices a block. */
  takeTurn(): void {
    const now = performance.now()
    if (now - this.#lastTurnAt > TOO_LATE_MS) this.#voidUpTo = this.#count
    this.#lastTurnAt = now
    this.#held = this.#held.filter(({ until }) => now < until)
    for (const [id, madeAt] of this.#fresh) if (now - madeAt > 1.5 * BEAT_MS) this.#fresh.delete(id)
  }

  /** The next short offer, if the runner has room for one more task than those that are offered. */
  next(): object | undefined {
    const newest = this.#held.at(-1)
    if (newest === undefined || this.#fresh.size >= this.#held.length) return undefined
    const offerId = PREFIX + ++this.#count
    this.#lastMadeAt = performance.now()
    this.#fresh.set(offerId, this.#lastMadeAt)
    return { type: "runner:taskoffer", taskType: newest.taskType, offerId, validFor: OFFER_VALID_MS }
  }

  /** The runner's offer that stands for an accepted short one. With none, the runner refuses, and n8n tries another. */
  exchange(offerId: string): string | undefined {
    this.takeTurn()
    this.#fresh.delete(offerId)
    const isLive = Number(offerId.slice(PREFIX.length)) > this.#voidUpTo
    return isLive ? this.#held.pop()?.offerId : undefined
  }

  get haveExpired(): boolean {
    return performance.now() - this.#lastMadeAt > OFFER_VALID_MS + ON_THE_WAY_MS
  }
}
