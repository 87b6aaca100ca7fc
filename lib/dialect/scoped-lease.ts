import { CompiledQuery, type QueryResult } from 'kysely'
import { RlsError } from '../base/rls-error.js'
import { openBlock } from '../context/ambient-scope.js'
import type { Context } from '../context/context-parser.js'
import { loginWorkOf } from './as-login.js'
import { rolledBackError } from './connection-errors.js'
import type { RoleGuard } from './guard/role-guard.js'
import { Lease } from './lease.js'
import type { CallOptions, Link } from './link.js'
import { assertNeedsNoScope } from './missing-scope.js'
import type { Scope } from './scope.js'
import type { ScopeResolver } from './scope-resolver.js'
import { endsTransaction, type StatementKind, statementKinds, takesScope } from './statement-kind.js'
import { Transaction } from './transaction.js'
import { explainFailure, severalStatements } from './unscopable.js'

export interface Scoping {
  readonly resolver: ScopeResolver
  /** The context of `dialect.withContext()`. */
  readonly bound: Context | undefined
}

const COMMIT = CompiledQuery.raw('commit')
const deferredBegins = new WeakSet<CompiledQuery>()

/** Marks a BEGIN that may wait for the first statement of its transaction. */
export function deferred(begin: CompiledQuery): CompiledQuery {
  deferredBegins.add(begin)
  return begin
}

function onlyStatement({ sql }: CompiledQuery): StatementKind {
  const kinds = statementKinds(sql)
  if (kinds.length > 1) throw severalStatements()
  return kinds[0] as StatementKind
}

/** A lease that gives every statement its caller's scope, for no longer than a transaction. */
export class ScopedLease extends Lease {
  readonly #scoping: Scoping
  readonly #guard: RoleGuard
  #transaction: Transaction | undefined
  /** When the first statement began to wait for this connection, if it did so in a bypass. */
  #askedAt: number | undefined

  constructor(link: Link, scoping: Scoping, guard: RoleGuard, askedAt: number | undefined) {
    super(link)
    this.#scoping = scoping
    this.#guard = guard
    this.#askedAt = askedAt
    // A statement that waited for the pool arrives before the next tick. One that comes later was executed
    // inside db.connection(), and is judged by its own time.
    if (askedAt !== undefined) process.nextTick(() => this.#takeAskedAt())
  }

  override async executeQuery<R>(query: CompiledQuery, options?: CallOptions): Promise<QueryResult<R>> {
    const kind = onlyStatement(query)
    const askedAt = this.#takeAskedAt()
    const loginWork = loginWorkOf(query)
    const scope = takesScope(kind) && !loginWork ? this.#scopeFor(query, askedAt) : undefined
    const waiting = this.turn.acquire()
    if (waiting) await waiting
    const transaction = this.#transaction
    try {
      this.assertUsable()
      if (kind === 'begin' && !transaction && deferredBegins.has(query)) {
        this.#transaction = new Transaction(query.sql)
        return { rows: [] }
      }
      if (scope && this.#needsCheck(scope, kind)) await this.#guard.check(this.link, scope)
      options?.signal?.throwIfAborted()
      // Outside a transaction PostgreSQL refuses LOCK, which in one of ours would seem to work.
      const envelope =
        transaction?.envelope(kind, scope, loginWork) ?? (kind === 'lock' ? { kind } : { kind, scope })
      const result = await this.link.run<R>(query, envelope, options)
      if (endsTransaction(kind)) this.#transaction = undefined
      else if (kind === 'chain' || (kind === 'begin' && !transaction)) this.#transaction = new Transaction()
      else transaction?.ran(query.sql, kind, loginWork)
      return result
    } catch (error) {
      // To believe in a transaction that has ended would leave the next statement without its settings.
      if (!transaction || kind === 'chain' || endsTransaction(kind)) await this.#leaveTransaction()
      throw !transaction && kind === 'other' ? explainFailure(error) : error
    } finally {
      if (this.link.status !== 'idle') this.#transaction?.begun()
      this.turn.release()
    }
  }

  override streamQuery<R>(
    query: CompiledQuery,
    chunkSize = 100,
    options?: CallOptions,
  ): AsyncIterableIterator<QueryResult<R>> {
    const kind = onlyStatement(query)
    if (!takesScope(kind) || kind === 'lock') {
      throw new RlsError('RLS_ARGUMENT_INVALID', 'This statement returns no rows to stream: use execute().')
    }
    const scope = this.#scopeFor(query, this.#takeAskedAt())
    return this.exclusiveStream(this.#stream<R>(query, scope, chunkSize, options), options)
  }

  #takeAskedAt(): number | undefined {
    const askedAt = this.#askedAt
    this.#askedAt = undefined
    return askedAt
  }

  #scopeFor(query: CompiledQuery, askedAt: number | undefined): Scope {
    const scope = this.#scoping.resolver.resolve(this.#scoping.bound, this.link.givenRole, askedAt)
    if (scope.missing) assertNeedsNoScope(query, scope.registry)
    return scope
  }

  /** The guard's query would take the snapshot that a transaction's leading statements must leave alone. */
  #needsCheck(scope: Scope, kind: StatementKind): boolean {
    return (
      !this.#guard.trusts(scope) &&
      !(this.link.status !== 'idle' && this.#transaction?.precedesSnapshot(kind))
    )
  }

  async #leaveTransaction(): Promise<void> {
    this.#transaction = undefined
    if (this.link.status !== 'idle') await this.reset()
  }

  /** A cursor spans many round trips, so outside a transaction a stream has one of its own. */
  async *#stream<R>(
    query: CompiledQuery,
    scope: Scope,
    chunkSize: number,
    options?: CallOptions,
  ): AsyncIterableIterator<QueryResult<R>> {
    if (this.#needsCheck(scope, 'query')) await this.#guard.check(this.link, scope)
    const transaction = this.#transaction
    const envelope = (transaction ?? new Transaction('begin')).envelope('query', scope)
    let failed = false
    try {
      for await (const chunk of this.link.stream<R>(query, chunkSize, envelope, options)) {
        if (!scope.bypass) yield chunk
        // Row by row, or Kysely would hand out the rest of a chunk after the block has ended.
        else for (const row of chunk.rows) yield whileBypassed(scope, { rows: [row] })
      }
    } catch (error) {
      failed = true
      if (!transaction) await this.#leaveTransaction()
      throw error
    } finally {
      if (this.link.status !== 'idle') transaction?.begun()
      // Also when the reader stops early: without us, a streamed write would be committed then too.
      if (!transaction && !failed) await this.#commit()
    }
  }

  async #commit(): Promise<void> {
    try {
      await this.link.run(COMMIT, { kind: 'commit' })
      if (this.rolledBack) throw rolledBackError()
    } catch (error) {
      await this.#leaveTransaction()
      throw error
    }
  }
}

function whileBypassed<T>(scope: Scope, value: T): T {
  if (openBlock(scope.bypass)) return value
  throw new RlsError(
    'RLS_BYPASS_ENDED',
    'This stream began inside rls.bypass(), which has ended. Read it to its end inside the block.',
  )
}
