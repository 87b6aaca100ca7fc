import { createHash } from 'node:crypto'

export const MAX_STATEMENTS = 256
/** Longer statements, such as bulk inserts, seldom come twice and would hold much memory on the server. */
export const MAX_STATEMENT_LENGTH = 16_384

/** The names of one connection's prepared statements, the least recently used first. */
export class StatementCache {
  readonly #names = new Map<string, string>()
  /** Names that the server may still hold, for the next trip to close. */
  readonly stale: string[] = []

  find(key: string): string | undefined {
    const name = this.#names.get(key)
    // While there is room, order decides nothing.
    if (name !== undefined && this.#names.size > MAX_STATEMENTS / 2) {
      this.#names.delete(key)
      this.#names.set(key, name)
    }
    return name
  }

  /** The name is a hash of the key. If a pooler mixes up sessions, a name still means one statement. */
  add(key: string): string {
    if (this.#names.size >= MAX_STATEMENTS) this.forget(this.#names.keys().next().value as string)
    const name = `kysely_rls_${createHash('sha256').update(key).digest('base64url').slice(0, 22)}`
    this.#names.set(key, name)
    // Closing a name that is not there is no error, but parsing one that is there is.
    this.stale.push(name)
    return name
  }

  forget(key: string): void {
    const name = this.#names.get(key)
    if (name === undefined) return
    this.#names.delete(key)
    this.stale.push(name)
  }
}
