import {
  CompiledQuery,
  type DatabaseConnection,
  PostgresDriver,
  type QueryResult,
  type TransactionSettings,
} from 'kysely'
import { rolledBackError } from './connection-errors.js'
import { Lease } from './lease.js'
import type { CallOptions } from './link.js'
import type { Observer } from './observe/observer.js'
import { ObservingLease } from './observe/observing-lease.js'
import type { Pool, Pools } from './pools.js'
import { deferred, ScopedLease, type Scoping } from './scoped-lease.js'

const DONE: Promise<void> = Promise.resolve()

/** A connection for Kysely's own driver to write a statement to. */
function intercepting(execute: (query: CompiledQuery) => Promise<QueryResult<unknown>>): DatabaseConnection {
  return { executeQuery: execute } as DatabaseConnection
}

/** Lends connections as leases. Kysely's own driver still writes the SQL of transactions and savepoints. */
export class RlsDriver extends PostgresDriver {
  readonly #pools: Pools
  readonly #scoping: Scoping | undefined
  readonly #ownsPool: boolean
  readonly #observer: Observer | undefined
  #pool: Pool | undefined
  /** Set for the few microtasks in which a new Kysely holds its first statements back. */
  #startedAt: number | undefined

  constructor(pools: Pools, scoping: Scoping | undefined, ownsPool: boolean, observer?: Observer) {
    super({ pool: undefined as never })
    this.#pools = pools
    this.#scoping = scoping
    this.#ownsPool = ownsPool
    this.#observer = observer
  }

  /**
   * Kysely holds a new instance's statements back until this has finished, and a bypass may end meanwhile.
   * So it opens no pool, which keeps that wait within one tick, and notes when the wait began.
   */
  override async init(): Promise<void> {
    if (this.#ownsPool) this.#pool = this.#pools.own()
    this.#startedAt = this.#scoping?.resolver.moment
    queueMicrotask(() =>
      process.nextTick(() => {
        this.#startedAt = undefined
      }),
    )
  }

  override acquireConnection(options?: CallOptions): Promise<DatabaseConnection> {
    if (this.#pool?.closed) this.#pool = this.#pools.ownAgain()
    const pool = this.#pool ?? this.#pools.borrow()
    const scoping = this.#scoping
    const observer = this.#observer
    if (scoping && observer)
      return pool.acquire(options).then((link) => new ObservingLease(link, scoping, observer))
    const askedAt = scoping?.resolver.withinBypass ? (this.#startedAt ?? scoping.resolver.moment) : undefined
    return pool
      .acquire(options)
      .then((link) => (scoping ? new ScopedLease(link, scoping, pool.guard, askedAt) : new Lease(link)))
  }

  override beginTransaction(connection: DatabaseConnection, settings: TransactionSettings): Promise<void> {
    const begins = intercepting((query) => connection.executeQuery(deferred(query)))
    return super.beginTransaction(begins, settings)
  }

  /** Later releases of Kysely throw an error of their own for a COMMIT that is answered by ROLLBACK. */
  override async commitTransaction(connection: DatabaseConnection): Promise<void> {
    const lease = connection as Lease
    await super.commitTransaction(
      intercepting(async (query) => {
        const result = await lease.executeQuery(query)
        return lease.rolledBack ? { rows: [{ command: 'ROLLBACK' }] } : result
      }),
    )
    if (lease.rolledBack) throw rolledBackError()
  }

  // Kysely's version marks a connection of its own class on failure. A lease sees to that itself.
  override async rollbackTransaction(connection: DatabaseConnection): Promise<void> {
    await connection.executeQuery(CompiledQuery.raw('rollback'))
  }

  override releaseConnection(connection: DatabaseConnection): Promise<void> {
    return (connection as Lease).release() ?? DONE
  }

  override async destroy(options?: CallOptions): Promise<void> {
    if (this.#pool) await this.#pools.close(this.#pool, options)
  }
}
