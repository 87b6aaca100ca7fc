import { setTimeout as sleep } from 'node:timers/promises'
import { sqlState } from '../../../base/sql-state.js'

/** In milliseconds: how long a step keeps trying for its tables, and the longest that one try waits. */
export const DEFAULT_PATIENCE = 30_000
export const LONGEST_WAIT = 480
const SHORTEST_WAIT = 15

/** Whether a lock was not to be had in time, or the server ended a deadlock by failing this side. */
export function isContention(error: unknown): boolean {
  const cause = (error as Error | undefined)?.cause
  return [error, cause].some((one) => ['55P03', '40P01'].includes(sqlState(one) ?? ''))
}

/** Paces the tries of one step for its locks, and says when to give up. */
export class Patience {
  readonly #limit: number
  #failures = 0
  #deadline: number | undefined
  #tryingSince = performance.now()

  /** A `limit` of 0 waits for ever, and lets requests queue for as long. */
  constructor(limit: number = DEFAULT_PATIENCE) {
    this.#limit = limit
  }

  /**
   * How long this try may wait for a lock, or 0 for no limit. Many short tries find a gap between requests
   * that take tables in another order. A few long ones outlast slow requests.
   */
  get wait(): number {
    const factor = this.#failures === 0 ? Number.POSITIVE_INFINITY : this.#failures & -this.#failures
    return Math.min(SHORTEST_WAIT * factor, LONGEST_WAIT, this.#limit)
  }

  /** After a failed try: lets the traffic run for about as long as it was held up. False if time is up. */
  async pause(): Promise<boolean> {
    const now = performance.now()
    const heldUp = Math.min(now - this.#tryingSince, LONGEST_WAIT)
    this.#deadline ??= now - heldUp + (this.#limit || Number.POSITIVE_INFINITY)
    if (now >= this.#deadline) return false
    this.#failures++
    await sleep(Math.min(heldUp * (0.5 + Math.random()), this.#deadline - now))
    this.#tryingSince = performance.now()
    return true
  }

  /** For work that is a transaction of its own, and so holds nothing once it has failed. */
  async retry<T>(work: () => Promise<T>): Promise<T> {
    for (;;) {
      try {
        return await work()
      } catch (error) {
        if (!isContention(error) || !(await this.pause())) throw error
      }
    }
  }
}
