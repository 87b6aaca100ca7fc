import type { LoginWork } from './as-login.js'
import type { Envelope } from './link.js'
import { type Scope, setLocalRole, withoutUserRole } from './scope.js'
import type { StatementKind } from './statement-kind.js'

/**
 * Decides what goes with each statement of a transaction. Any statement can change the settings, through a
 * function or a trigger, so they are never taken to be in force: each statement brings its whole scope.
 */
export class Transaction {
  /** Its BEGIN, until that has been sent. */
  #begin: string | undefined
  /** Whether a scope has been set, which takes the transaction's snapshot. */
  #hasSnapshot = false
  /** The scope of the last statement, for deferred triggers to run in. */
  #lastScope: Scope | undefined

  constructor(begin?: string) {
    this.#begin = begin
  }

  begun(): void {
    this.#begin = undefined
  }

  /** Whether it is a SET or LOCK that must come before the snapshot. It reads no row, and needs no context. */
  leads(kind: StatementKind): boolean {
    return !this.#hasSnapshot && (kind === 'setup' || kind === 'lock')
  }

  envelope(kind: StatementKind, scope: Scope | undefined, loginWork?: LoginWork): Envelope {
    const begin = this.#begin
    if (loginWork) return { kind, begin, setRole: setLocalRole(undefined) }
    if (scope && this.leads(kind)) return { kind, begin, setRole: setLocalRole(scope.role) }
    if (scope) {
      this.#hasSnapshot = true
      this.#lastScope = scope
      return { kind, begin, scope }
    }
    // A BEGIN that the server refuses must not make the ROLLBACK fail too.
    if (kind === 'rollback') return { kind, begin: begin && 'begin' }
    // A savepoint keeps the settings for a rollback to it, after which COMMIT can rely on them.
    const restores = kind === 'commit' || kind === 'chain' || kind === 'savepoint'
    return { kind, begin, scope: restores ? this.#lastScope : undefined }
  }

  /** Hears that a statement has succeeded. */
  ran(kind: StatementKind, loginWork: LoginWork | undefined): void {
    if (kind === 'rewind') this.#lastScope = undefined
    const last = this.#lastScope
    if (last?.roleFrom === 'user' && last.role === loginWork?.dropsRole)
      this.#lastScope = withoutUserRole(last)
  }
}
