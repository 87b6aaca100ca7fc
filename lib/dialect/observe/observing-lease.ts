import { CompiledQuery, type QueryResult } from 'kysely'
import { loginWorkOf } from '../as-login.js'
import { Lease } from '../lease.js'
import type { CallOptions, Envelope, Link } from '../link.js'
import { type Scope, withoutRole } from '../scope.js'
import type { Scoping } from '../scoped-lease.js'
import { statementKinds } from '../statement-kind.js'
import { needsNoTransaction } from '../unscopable.js'
import type { Observer } from './observer.js'

const COMMIT = CompiledQuery.raw('commit')

/**
 * A lease for `observe`. It sets the context and no role, and refuses nothing: a statement that cannot take
 * a context goes as it is. It is apart from `ScopedLease`, so that the one that enforces has no lenient mode.
 */
export class ObservingLease extends Lease {
  readonly #scoping: Scoping
  readonly #observer: Observer

  constructor(link: Link, scoping: Scoping, observer: Observer) {
    super(link)
    this.#scoping = scoping
    this.#observer = observer
  }

  override async executeQuery<R>(query: CompiledQuery, options?: CallOptions): Promise<QueryResult<R>> {
    if (loginWorkOf(query)) return await super.executeQuery(query, options)
    const scope = this.#see(query)
    const [kind = 'empty', ...others] = statementKinds(query.sql)
    if (others.length > 0) return await super.executeQuery(query, options)

    await this.turn.acquire()
    const alone = this.link.status === 'idle'
    try {
      this.assertUsable()
      // In a transaction, a statement with no context has to clear that of the one before it.
      const scoped = scope && (kind === 'query' || kind === 'other') && !(alone && scope.missing)
      if (!scoped) return await this.link.run<R>(query, { kind }, options)
      try {
        return await this.link.run<R>(query, { kind, scope }, options)
      } catch (error) {
        if (!alone) throw error
        if (this.link.status !== 'idle') await this.reset()
        if (kind === 'query' || !needsNoTransaction(error)) throw error
        this.assertUsable()
        this.#observer.report(query, { reason: 'not-granted', tables: [] })
        return await this.link.run<R>(query, { kind }, options)
      }
    } finally {
      this.turn.release()
    }
  }

  override streamQuery<R>(
    query: CompiledQuery,
    chunkSize = 100,
    options?: CallOptions,
  ): AsyncIterableIterator<QueryResult<R>> {
    return this.exclusiveStream(this.#stream<R>(query, this.#see(query), chunkSize, options), options)
  }

  /** Gives the statement's context, unless the registry has no field to set. */
  #see(query: CompiledQuery): Scope | undefined {
    const scope = this.#scoping.resolver.resolve(this.#scoping.bound, undefined)
    this.#observer.see(query, scope)
    return scope.values.length > 1 ? withoutRole(scope) : undefined
  }

  /** A cursor spans many round trips, so outside a transaction its context needs one. */
  async *#stream<R>(
    query: CompiledQuery,
    scope: Scope | undefined,
    chunkSize: number,
    options?: CallOptions,
  ): AsyncIterableIterator<QueryResult<R>> {
    const begins = scope !== undefined && this.link.status === 'idle'
    const envelope: Envelope = { kind: 'query', scope, begin: begins ? 'begin' : undefined }
    let failed = false
    try {
      yield* this.link.stream<R>(query, chunkSize, envelope, options)
    } catch (error) {
      failed = true
      if (begins) await this.reset()
      throw error
    } finally {
      if (begins && !failed) await this.link.run(COMMIT, { kind: 'commit' })
    }
  }
}
