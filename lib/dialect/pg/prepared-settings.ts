import { createHash } from 'node:crypto'
import type { Scope } from '../scope.js'
import type { ServerError, Step } from './lead.js'

/** Which statements a pool keeps prepared. Both go off for good if the server does not keep them. */
export interface Preparing {
  /** Ours, which sets the scope. */
  settings: boolean
  /** The user's. */
  queries: boolean
  /** Whether the pool has warned of an IMMUTABLE function. */
  warned: boolean
}

/**
 * Where a statement stands in its transaction.
 *
 * - `first`: nothing has run in the transaction, so the trip can be sent again.
 * - `later`: an error would cost the transaction.
 * - `unsure`: it cannot be sent again, or the statement that follows may be a DEALLOCATE.
 */
export type Position = 'first' | 'later' | 'unsure'

/** Keeps the statement that sets the scope prepared on one connection. */
export class PreparedSettings {
  readonly #preparing: Preparing
  /** The text that the server is thought to hold. */
  #held: { readonly text: string; readonly name: string } | undefined
  /** A pooler may give each transaction another session, so one that cannot start again has to make sure. */
  #usedInTransaction = false

  constructor(preparing: Preparing) {
    this.#preparing = preparing
  }

  newTransaction(): void {
    this.#usedInTransaction = false
  }

  /** Adds to `close` what has to be closed before the step. */
  step({ settings: { statement: text }, values }: Scope, position: Position, close: string[]): Step {
    if (position === 'unsure' || (position === 'later' && !this.#usedInTransaction)) this.#held = undefined
    this.#usedInTransaction = true
    if (position === 'unsure' || !this.#preparing.settings) return { text, values }
    const recover = position === 'first' ? this.#recover : this.#forget
    if (this.#held?.text === text) return { text, values, name: this.#held.name, only: 'bind', recover }

    // The name is a hash of the text. If a pooler mixes up sessions, a name still means one statement.
    const name = `kysely_rls_${createHash('sha256').update(text).digest('base64url').slice(0, 22)}`
    const onComplete = (): void => {
      this.#held = { text, name }
    }
    // Closing a name that is not there is no error, but parsing one that is there is.
    close.push(name)
    return { text, values, name, recover, onComplete }
  }

  readonly #forget = (): boolean => {
    this.#held = undefined
    return false
  }

  readonly #recover = ({ code }: ServerError): boolean => {
    this.#forget()
    // invalid_sql_statement_name, duplicate_prepared_statement
    if (code !== '26000' && code !== '42P05') return false
    this.#preparing.settings = false
    this.#preparing.queries = false
    return true
  }
}
