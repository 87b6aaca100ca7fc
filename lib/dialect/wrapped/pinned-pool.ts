import { sqlState } from '../../base/sql-state.js'
import type { PinnedConnection } from './pinned-connection.js'

/**
 * The connections of one postgres.js pool that have not been given back, the lost ones among them.
 *
 * When postgres.js replaces a session that was killed mid-statement, it fails the next reservation with
 * the old session's error, and then hands the new session to that failed reservation, where it stays.
 */
export class PinnedPool {
  readonly held: Set<PinnedConnection> = new Set()
  #lastUnpinned: PinnedConnection | undefined

  async reserve<T>(acquire: () => Promise<T>): Promise<T> {
    for (;;) {
      try {
        const connection = await acquire()
        this.#takeReplaced()
        return connection
      } catch (error) {
        const replaced = this.#takeReplaced()
        // admin_shutdown. If no other handle accounts for it, this one does.
        if (replaced.length === 0 && this.#lastUnpinned && sqlState(error) === '57P01') {
          replaced.push(this.#lastUnpinned)
          this.#lastUnpinned = undefined
        }
        if (replaced.length === 0) throw error
        for (const connection of replaced) connection.freeSuccessor()
      }
    }
  }

  #takeReplaced(): PinnedConnection[] {
    const replaced: PinnedConnection[] = []
    for (const connection of this.held) {
      if (connection.replaced) replaced.push(connection)
      else if (connection.lostUnpinned) this.#lastUnpinned = connection
      else continue
      this.held.delete(connection)
    }
    return replaced
  }
}
