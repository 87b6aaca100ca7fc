import { CompiledQuery, type DatabaseConnection, type PostgresDialectConfig, type PostgresPool } from 'kysely'
import { RlsError } from '../../base/rls-error.js'
import { destroyedError, lentTwiceError } from '../connection-errors.js'
import { assertKeepsTransaction } from '../keeps-transaction.js'
import { type CallOptions, type Link, type LinkSource, readGivenRole } from '../link.js'
import { StepwiseLink } from '../stepwise-link.js'
import { kyselyConnection } from './kysely-connection.js'
import { OneTripLink } from './one-trip-link.js'
import type { PgClient } from './pg-internals.js'
import { PgSession } from './pg-session.js'
import type { Preparing } from './prepared-settings.js'

type Hook = (connection: DatabaseConnection, options?: CallOptions) => Promise<void>
type Hooks = { readonly onCreateConnection?: Hook; readonly onReserveConnection?: Hook }

type PgLink = OneTripLink | StepwiseLink

/** Bounds the search for a clean client, in case the pool spoils each new one. */
const MAX_ATTEMPTS = 100

/** Lends the clients of a pg pool. */
export class PgSource implements LinkSource {
  readonly #config: PostgresDialectConfig
  readonly #readsRole: boolean
  readonly #preparing: Preparing
  readonly #links = new WeakMap<PgClient, PgLink>()
  #pool: PostgresPool | undefined
  /** How this pool's clients are scoped. The first one tells. */
  #path: 'one trip' | 'stepwise' | undefined

  constructor(
    config: PostgresDialectConfig,
    { prepare, readsRole }: { prepare: boolean; readsRole: boolean },
  ) {
    this.#config = config
    this.#readsRole = readsRole
    this.#preparing = { settings: true, queries: prepare, warned: false }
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
      const session = PgSession.of(client)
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
      const last = attempt === MAX_ATTEMPTS
      if (session.clean || last) {
        const link = this.#links.get(session.client) ?? (await this.#createLink(session, pool))
        if (last || !(await this.#hasLeftoverRole(session, link)))
          return await this.#setUp(session, link, options)
      }
    } catch (error) {
      session.discard()
      throw error
    }
    // Other code left it in a role, or in a transaction, where our settings would stay and our writes might not.
    session.discard()
    return await this.acquire(options, attempt + 1)
  }

  /** The role is about to be read, and must come from the pool or its hooks and not from an earlier borrower. */
  async #hasLeftoverRole(session: PgSession, link: PgLink): Promise<boolean> {
    if (!this.#readsRole) return false
    const suspect = this.#links.has(session.client) ? this.#config.onReserveConnection : session.secondHand
    return Boolean(suspect) && (await readGivenRole(link)) !== session.givenRole
  }

  async #setUp(session: PgSession, link: PgLink, options?: CallOptions): Promise<Link> {
    const { onCreateConnection, onReserveConnection } = this.#config as Hooks
    const known = this.#links.has(session.client)
    if (!known) await onCreateConnection?.(link.connection, options)
    this.#links.set(session.client, link)
    await onReserveConnection?.(link.connection, options)
    if (this.#readsRole && (!known || onReserveConnection)) {
      session.givenRole = await readGivenRole(link)
      link.givenRole = session.givenRole
    }
    if (!session.settled) await session.settle()
    if (session.clean) return link
    throw new RlsError(
      'RLS_CONNECTION_FAILED',
      'The connection was lost or left inside a transaction while it was set up. A hook has to end what it begins.',
    )
  }

  async #createLink(session: PgSession, pool: PostgresPool): Promise<PgLink> {
    const connection = await kyselyConnection(session, pool, this.#config)
    if (!this.#path && (await session.usesItsWire())) this.#path = 'one trip'
    if (this.#path === 'one trip' && session.wire)
      return new OneTripLink(connection, session, session.wire, this.#preparing)

    const link = new StepwiseLink({
      connection,
      sends: 'parameters',
      rollback: async () => void (await connection.executeQuery(CompiledQuery.raw('rollback'))),
      release: (clean) => session.release(clean),
    })
    if (this.#path !== 'stepwise') await assertKeepsTransaction(link)
    this.#path ??= 'stepwise'
    return link
  }

  async close(): Promise<void> {
    const given = this.#config.pool
    const pool = this.#pool ?? (typeof given === 'function' ? undefined : given)
    this.#pool = undefined
    // Another dialect may have the same pool, and pg refuses to end it twice.
    if (!(pool as { ending?: boolean } | undefined)?.ending) await pool?.end()
  }
}
