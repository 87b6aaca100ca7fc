import type { LoginWork } from './as-login.js'
import type { Envelope } from './link.js'
import { type Scope, setLocalRole, withoutUserRole } from './scope.js'
import { type StatementKind, savepointName } from './statement-kind.js'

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
  /** What `#lastScope` was at each savepoint, the oldest first. */
  readonly #savepoints: { readonly name: string | undefined; readonly scope: Scope | undefined }[] = []

  constructor(begin?: string) {
    this.#begin = begin
  }

  begun(): void {
    this.#begin = undefined
  }

  /** Whether it is a SET or LOCK that must come before the snapshot. It reads no row, and needs no context. */
  precedesSnapshot(kind: StatementKind): boolean {
    return !this.#hasSnapshot && (kind === 'setup' || kind === 'lock')
  }

  envelope(kind: StatementKind, scope: Scope | undefined, loginWork?: LoginWork): Envelope {
    const begin = this.#begin
    if (loginWork) return { kind, begin, setRole: setLocalRole(undefined) }
    if (scope && this.precedesSnapshot(kind)) return { kind, begin, setRole: setLocalRole(scope.role) }
    if (scope) {
      this.#hasSnapshot = true
      this.#lastScope = scope
      return { kind, begin, scope }
    }
    // A BEGIN that the server refuses must not make the ROLLBACK fail too.
    if (kind === 'rollback') return { kind, begin: begin && 'begin' }
    return { kind, begin, scope: kind === 'commit' || kind === 'chain' ? this.#lastScope : undefined }
  }

  /** Hears that a statement has succeeded. */
  ran(sql: string, kind: StatementKind, loginWork: LoginWork | undefined): void {
    if (kind === 'savepoint') this.#savepoints.push({ name: savepointName(sql), scope: this.#lastScope })
    if (kind === 'release' || kind === 'rewind') this.#returnTo(savepointName(sql), kind)
    const last = this.#lastScope
    if (last?.roleFrom === 'user' && last.role === loginWork?.dropsRole)
      this.#lastScope = withoutUserRole(last)
  }

  #returnTo(name: string | undefined, kind: 'release' | 'rewind'): void {
    const at = this.#savepoints.findLastIndex((savepoint) => savepoint.name === name)
    if (at < 0) return
    if (kind === 'rewind') this.#lastScope = this.#savepoints[at]?.scope
    this.#savepoints.length = kind === 'rewind' ? at + 1 : at
  }
}
