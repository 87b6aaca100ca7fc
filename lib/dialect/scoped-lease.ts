import type { CompiledQuery, QueryResult } from 'kysely'
import { RlsError } from '../base/rls-error.js'
import { openBlock } from '../context/ambient-scope.js'
import type { Context } from '../context/context-parser.js'
import { runsAsLogin } from './as-login.js'
import { Lease } from './lease.js'
import type { CallOptions, Link } from './link.js'
import { assertNeedsNoScope } from './missing-scope.js'
import type { RoleGuard } from './role-guard.js'
import { type Scope, setLocal } from './scope.js'
import type { BypassTicket, ScopeResolver } from './scope-resolver.js'
import { sendBetween } from './send-between.js'
import { type StatementKind, statementKinds } from './statement-kind.js'
import { explainFailure, severalStatements } from './unscopable.js'

export interface Scoping {
  readonly resolver: ScopeResolver
  readonly guard: RoleGuard
  /** The context of `dialect.withContext()`. */
  readonly bound: Context | undefined
}

function onlyStatement({ sql }: CompiledQuery): StatementKind {
  const kinds = statementKinds(sql)
  if (kinds.length > 1) throw severalStatements()
  return kinds[0] as StatementKind
}

/** A lease that gives every statement its caller's scope, for no longer than a transaction. */
export class ScopedLease extends Lease {
  readonly #scoping: Scoping
  /** What the open transaction's settings are known to be. In any doubt it is undefined. */
  #applied: Scope | undefined
  #ticket: BypassTicket | undefined
  #history: 'unused' | 'one query' | 'more'

  constructor(link: Link, scoping: Scoping, ticket: BypassTicket | undefined) {
    super(link)
    this.#scoping = scoping
    this.#ticket = ticket
    this.#history = ticket ? 'more' : 'unused'
    // The ticket is for the statement that waited for this lease, which arrives before the next tick.
    if (ticket) process.nextTick(() => this.#takeTicket())
  }

  /** It ran a lone query and has nothing under way, so no transaction or stream can still hold it. */
  get renewable(): boolean {
    return this.#history === 'one query' && !this.turn.held
  }

  override renew(link: Link): this {
    this.#history = 'unused'
    return super.renew(link)
  }

  override async executeQuery<R>(query: CompiledQuery, options?: CallOptions): Promise<QueryResult<R>> {
    const kind = onlyStatement(query)
    this.#history = this.#history === 'unused' && kind === 'query' ? 'one query' : 'more'
    const asLogin = runsAsLogin(query)
    const control = kind === 'end' || kind === 'chain' || kind === 'rewind' || kind === 'inert'
    const scope = control || asLogin ? undefined : this.#scopeFor(query)
    const waiting = this.turn.acquire()
    if (waiting) await waiting
    try {
      this.assertUsable()
      if (!scope) return await (asLogin ? this.#runAsLogin<R>(query) : this.#control<R>(query, kind, options))
      if (!this.#isTrusted(scope)) await this.#scoping.guard.check(this.link, scope)
      return await this.#run<R>(query, kind, scope, options)
    } finally {
      this.turn.release()
    }
  }

  override streamQuery<R>(
    query: CompiledQuery,
    chunkSize = 100,
    options?: CallOptions,
  ): AsyncIterableIterator<QueryResult<R>> {
    const kind = onlyStatement(query)
    this.#history = 'more'
    if (kind !== 'query' && kind !== 'other') {
      throw new RlsError('RLS_ARGUMENT_INVALID', 'This statement returns no rows to stream: use execute().')
    }
    return this.exclusiveStream(this.#stream<R>(query, this.#scopeFor(query), chunkSize, options), options)
  }

  #takeTicket(): BypassTicket | undefined {
    const ticket = this.#ticket
    this.#ticket = undefined
    return ticket
  }

  #scopeFor(query: CompiledQuery): Scope {
    const scope = this.#scoping.resolver.resolve(this.#scoping.bound, this.#takeTicket())
    if (scope.missing) assertNeedsNoScope(query, scope.registry)
    return scope
  }

  /** A transaction keeps the trust that it began with: the guard's query would take its snapshot. */
  #isTrusted(scope: Scope): boolean {
    const applied = this.#applied
    return (
      (applied?.registry === scope.registry && applied.role === scope.role) ||
      this.#scoping.guard.trusts(scope)
    )
  }

  #run<R>(
    query: CompiledQuery,
    kind: StatementKind,
    scope: Scope,
    options?: CallOptions,
  ): Promise<QueryResult<R>> {
    options?.signal?.throwIfAborted()
    if (this.inTransaction) return this.#runInTransaction(query, kind, scope, options)
    if (kind === 'query' && this.link.send) return this.link.send(query, { scope }, options)
    if (kind === 'begin') return this.#begin(query, scope)
    // Outside a transaction PostgreSQL refuses LOCK, which in one of ours would seem to work.
    if (kind === 'lock') return this.link.connection.executeQuery(query, options)
    return this.#runInOwnTransaction(query, kind, scope, options)
  }

  async #runInTransaction<R>(
    query: CompiledQuery,
    kind: StatementKind,
    scope: Scope,
    options?: CallOptions,
  ): Promise<QueryResult<R>> {
    const changes = setLocal(scope, this.#applied)
    this.#applied = undefined
    const result = await sendBetween<R>(this.link, query, changes, [], options)
    // `reset role`, a DO block or a call of set_config may have changed the settings under us.
    if (kind !== 'other' && !/set_config/i.test(query.sql)) this.#applied = scope
    return result
  }

  /** Without a BEGIN of ours, a procedure that commits would carry on as the login role. */
  async #runInOwnTransaction<R>(
    query: CompiledQuery,
    kind: StatementKind,
    scope: Scope,
    options?: CallOptions,
  ): Promise<QueryResult<R>> {
    try {
      return await sendBetween<R>(this.link, query, ['begin', ...setLocal(scope)], ['commit'], options)
    } catch (error) {
      await this.reset()
      throw kind === 'other' ? explainFailure(error) : error
    }
  }

  async #begin<R>(query: CompiledQuery, scope: Scope): Promise<QueryResult<R>> {
    try {
      await this.link.script([query.sql, ...setLocal(scope)])
    } catch (error) {
      await this.reset()
      throw error
    }
    this.inTransaction = true
    this.#applied = scope
    return { rows: [] }
  }

  async #control<R>(
    query: CompiledQuery,
    kind: StatementKind,
    options?: CallOptions,
  ): Promise<QueryResult<R>> {
    if (kind !== 'inert') this.#applied = undefined
    if (kind === 'end') this.inTransaction = false
    try {
      return await this.link.connection.executeQuery<R>(query, options)
    } catch (error) {
      // To believe in a transaction that has ended would leave the next statement without its settings.
      if (kind === 'end' || kind === 'chain') await this.reset()
      throw error
    }
  }

  #runAsLogin<R>(query: CompiledQuery): Promise<QueryResult<R>> {
    this.#applied = undefined
    return sendBetween(this.link, query, this.inTransaction ? ['set local role none'] : [], [])
  }

  async *#stream<R>(
    query: CompiledQuery,
    scope: Scope,
    chunkSize: number,
    options?: CallOptions,
  ): AsyncIterableIterator<QueryResult<R>> {
    if (!this.#isTrusted(scope)) await this.#scoping.guard.check(this.link, scope)
    const own = !this.inTransaction
    const opening = own ? ['begin', ...setLocal(scope)] : setLocal(scope, this.#applied)
    this.#applied = undefined
    let failed = false
    try {
      if (opening.length > 0) await this.link.script(opening)
      const { link } = this
      const chunks =
        link.stream?.<R>(query, chunkSize, options) ??
        link.connection.streamQuery<R>(query, chunkSize, options)
      for await (const chunk of chunks) {
        if (!scope.bypass) yield chunk
        // Row by row, or Kysely would hand out the rest of a chunk after the block has ended.
        else for (const row of chunk.rows) yield whileBypassed(scope, { rows: [row] })
      }
      if (!own && !/set_config/i.test(query.sql)) this.#applied = scope
    } catch (error) {
      failed = true
      if (own) await this.reset()
      throw error
    } finally {
      // Also when the reader stops early: without us, a streamed write would be committed then too.
      if (own && !failed) await this.#commit()
    }
  }

  async #commit(): Promise<void> {
    try {
      await this.link.script(['commit'])
    } catch (error) {
      await this.reset()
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
