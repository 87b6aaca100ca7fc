import type { DatabaseConnection, PostgresDialectConfig, PostgresPool } from 'kysely'
import { RlsError } from '../../base/rls-error.js'
import { assertKeepsTransaction } from '../keeps-transaction.js'
import type { CallOptions, Link, LinkSource } from '../link.js'
import { destroyedError, lentTwiceError } from '../shared-source.js'
import type { PgClient } from './pg-internals.js'
import { PgLink } from './pg-link.js'
import { PgSession } from './pg-session.js'
import type { Preparing } from './send-enveloped.js'

type Hook = (connection: DatabaseConnection, options?: CallOptions) => Promise<void>
type Hooks = { readonly onCreateConnection?: Hook; readonly onReserveConnection?: Hook }

/** Bounds the search for a clean client, in case the pool spoils each new one. */
const MAX_ATTEMPTS = 100

/** Lends the clients of a pg pool. */
export class PgSource implements LinkSource {
  readonly stopPreparing: LinkSource['stopPreparing']
  readonly #config: PostgresDialectConfig
  readonly #preparing: Preparing
  readonly #links = new WeakMap<PgClient, PgLink>()
  #pool: PostgresPool | undefined
  /** Known of the clients that take the BEGIN path. */
  #keepsTransactions = false

  constructor(config: PostgresDialectConfig, prepare: boolean) {
    this.#config = config
    this.#preparing = { settings: true, queries: prepare }
    if (prepare) {
      this.stopPreparing = () => {
        this.#preparing.queries = false
      }
    }
  }

  async open(options?: CallOptions): Promise<void> {
    const { pool } = this.#config
    this.#pool =
      typeof pool === 'function'
        ? await (pool as (options?: CallOptions) => Promise<PostgresPool>)(options)
        : pool
    PgSession.watch(this.#pool as object)
  }

  // Not async: under AsyncLocalStorage each promise costs time, and a known client needs no more than one.
  acquire(options?: CallOptions, attempt = 1): Promise<Link> {
    const pool = this.#pool
    if (!pool) return Promise.reject(destroyedError())
    return Promise.resolve(pool.connect() as Promise<unknown> as Promise<PgClient>).then((client) => {
      const link = this.#links.get(client)
      const session = link?.session ?? PgSession.of(client)
      if (session.lent) throw lentTwiceError()
      session.lent = true
      const ready =
        link && session.settled && session.clean && this.#pool && !this.#config.onReserveConnection
      return ready ? link : this.#examine(session, pool, options, attempt)
    })
  }

  async #examine(
    session: PgSession,
    pool: PostgresPool,
    options: CallOptions | undefined,
    attempt: number,
  ): Promise<Link> {
    try {
      if (!session.settled) await session.settle()
      if (!this.#pool) throw destroyedError()
      if (session.clean || attempt === MAX_ATTEMPTS) return await this.#setUp(session, pool, options)
    } catch (error) {
      session.discard()
      throw error
    }
    // Other code left it inside a transaction, where our settings would stay and our writes might not.
    session.discard()
    return await this.acquire(options, attempt + 1)
  }

  async #setUp(session: PgSession, pool: PostgresPool, options?: CallOptions): Promise<Link> {
    const { onCreateConnection, onReserveConnection } = this.#config as Hooks
    let link = this.#links.get(session.client)
    if (!link) {
      link = await PgLink.create(session, pool, this.#config, this.#preparing)
      if (!link.send && !this.#keepsTransactions) {
        await assertKeepsTransaction(link)
        this.#keepsTransactions = true
      }
      await onCreateConnection?.(link.connection, options)
      this.#links.set(session.client, link)
    }
    if (onReserveConnection) await onReserveConnection(link.connection, options)
    if (!session.settled) await session.settle()
    if (session.clean) return link
    throw new RlsError(
      'RLS_CONNECTION_FAILED',
      'The connection was lost or left inside a transaction while it was set up. A hook has to end what it begins.',
    )
  }

  async close(): Promise<void> {
    const pool = this.#pool
    this.#pool = undefined
    await pool?.end()
  }
}
