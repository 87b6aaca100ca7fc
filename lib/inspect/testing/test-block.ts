import { RlsError } from '../../base/rls-error.js'
import type { Sandbox } from '../../sandbox/sandbox.js'

/** How long the connection's holder may do nothing while another waits, before that counts as a deadlock. */
const PATIENCE_MILLISECONDS = 1000

/** The one connection of a rolled-back block, which its statements, transactions and assertions take in turn. */
export class TestBlock {
  readonly #sandbox: Sandbox
  readonly #running = new Set<Promise<unknown>>()
  #queue: Promise<void> = Promise.resolve()
  #finished = 0
  #closed = false

  constructor(sandbox: Sandbox) {
    this.#sandbox = sandbox
  }

  /** Waits for the connection, and gives the function that hands it back. */
  async take(): Promise<() => void> {
    const ahead = this.#queue
    let handBack!: () => void
    const mine = new Promise<void>((resolve) => {
      handBack = resolve
    })
    this.#queue = ahead.then(() => mine)

    let watch: NodeJS.Timeout | undefined
    const stuck = new Promise<never>((_, reject) => {
      let seen = this.#finished
      watch = setInterval(() => {
        if (this.#running.size === 0 && this.#finished === seen) reject(deadlock())
        seen = this.#finished
      }, PATIENCE_MILLISECONDS)
    })
    try {
      await Promise.race([ahead, stuck])
      return handBack
    } catch (error) {
      handBack()
      throw error
    } finally {
      clearInterval(watch)
    }
  }

  /** Does work on the connection. After the rollback that work would be committed, so it is refused. */
  async run<T>(work: (sandbox: Sandbox) => Promise<T>): Promise<T> {
    if (this.#closed) {
      throw new RlsError(
        'RLS_CONNECTION_FAILED',
        'This test block has been rolled back. Await every statement and assertion before it ends.',
      )
    }
    const running = work(this.#sandbox)
    this.#running.add(running)
    try {
      return await running
    } finally {
      this.#running.delete(running)
      this.#finished++
    }
  }

  /** Refuses new work, and waits for what has begun. */
  async close(): Promise<void> {
    this.#closed = true
    await Promise.allSettled(this.#running)
  }
}

function deadlock(): RlsError {
  return new RlsError(
    'RLS_UNSUPPORTED',
    'A test block has one connection, and an open transaction or stream holds it. Inside db.transaction() use its `trx`, and assert after it ends.',
  )
}
