import { CompiledQuery, type DatabaseConnection, type Dialect, type Driver } from 'kysely'
import { isStatementError, sqlState } from '../../base/sql-state.js'
import { destroyedError, lentTwiceError } from '../connection-errors.js'
import { assertKeepsTransaction } from '../keeps-transaction.js'
import { type CallOptions, type Link, type LinkSource, readGivenRole, readText } from '../link.js'
import type { Mutex } from '../mutex.js'
import { StepwiseLink } from '../stepwise-link.js'
import { onlySessionInUse, onlySessionLock } from './only-session.js'
import { isPostgresJsResult, PinnedConnection } from './pinned-connection.js'
import { PinnedPool } from './pinned-pool.js'
import { WrappedChannel } from './wrapped-channel.js'

interface AbortableDriver {
  init(options?: CallOptions): Promise<void>
  acquireConnection(options?: CallOptions): Promise<DatabaseConnection>
}

const lent = new WeakSet<DatabaseConnection>()

/** Lends the connections of any PostgreSQL dialect. */
export class WrappedSource implements LinkSource {
  readonly #dialect: Dialect
  /** Kysely 0.29's word that the driver has one connection. */
  readonly #single: boolean
  readonly #readsRole: boolean
  /** The same for all of its connections: a wrapped dialect does not say when one is new. */
  #givenRole: string | undefined
  #driver: Driver | undefined
  /** Whether the driver takes several statements in one string. */
  #takesScripts = false
  #postgresJs: PinnedPool | undefined
  #probed = false
  /** Set where every connection is the same session, so that two transactions would be one. */
  #onlySession: Mutex | undefined

  constructor(dialect: Dialect, readsRole: boolean) {
    this.#dialect = dialect
    this.#readsRole = readsRole
    const adapter: object = dialect.createAdapter()
    this.#single = 'supportsMultipleConnections' in adapter && adapter.supportsMultipleConnections === false
  }

  async #start(options?: CallOptions): Promise<Driver> {
    const driver = this.#dialect.createDriver()
    await (driver as AbortableDriver).init(options)
    return driver
  }

  async open(options?: CallOptions): Promise<void> {
    this.#driver ??= await this.#start(options)
    const unlocked = new StepwiseLink(await this.#borrow(true, options))
    this.#onlySession = await this.#using(unlocked, (link) => this.#findLock(link))
    await this.#using(await this.#acquire(true, options), (link) => this.#probe(link))
    this.#probed = true
  }

  async #using<T>(link: Link, work: (link: Link) => Promise<T>): Promise<T> {
    try {
      return await work(link)
    } finally {
      await link.release(true)
    }
  }

  /** It only reads: on a shared session, it may find itself inside somebody else's transaction. */
  async #findLock(link: Link): Promise<Mutex | undefined> {
    const read = (expression: string): Promise<string> => readText(link, `select ${expression}`)
    const version = await read('version()').catch(async (error) => {
      // in_failed_sql_transaction: other code left it so, unless the transaction is one of ours.
      if (sqlState(error) !== '25P02' || onlySessionInUse()) throw error
      await link.rollback()
      return await read('version()')
    })
    if (!this.#single && !/pglite|emscripten|emcc|wasm/i.test(version)) return undefined
    return onlySessionLock(await read('extract(epoch from pg_postmaster_start_time())::text'))
  }

  async #probe(link: Link): Promise<void> {
    const script = await link.connection
      .executeQuery(CompiledQuery.raw('select 1; select 2'))
      .catch((error) => (isStatementError(error) ? undefined : Promise.reject(error)))
    this.#takesScripts = script !== undefined
    if (isPostgresJsResult(script?.rows[0])) this.#postgresJs ??= new PinnedPool()
    await assertKeepsTransaction(link)
    if (this.#readsRole) this.#givenRole = await readGivenRole(link)
  }

  acquire(options?: CallOptions): Promise<Link> {
    return this.#acquire(this.#postgresJs !== undefined, options)
  }

  async #acquire(watched: boolean, options?: CallOptions): Promise<Link> {
    const session = this.#onlySession
    if (session) await session.acquire()
    const channel = await this.#borrow(watched, options, session)
    try {
      if (this.#postgresJs) await channel.pin()
      if (this.#single) await channel.lockOthersOut()
      const link = new StepwiseLink(channel)
      link.givenRole = this.#givenRole
      return link
    } catch (error) {
      await channel.release(false)
      throw error
    }
  }

  /** `watched` is for a driver that is postgres.js, or may yet turn out to be. */
  async #borrow(watched: boolean, options?: CallOptions, session?: Mutex): Promise<WrappedChannel> {
    const driver = this.#driver
    try {
      if (!driver) throw destroyedError()
      const acquire = (): Promise<DatabaseConnection> =>
        (driver as AbortableDriver).acquireConnection(options)
      const connection = await (this.#postgresJs?.reserve(acquire) ?? acquire())
      const exclusive = this.#probed && !session
      if (exclusive && lent.has(connection)) throw lentTwiceError()
      if (exclusive) lent.add(connection)
      const pinned = watched ? new PinnedConnection(connection) : undefined
      if (pinned) this.#postgresJs?.held.add(pinned)
      const onRelease = (lost: boolean): void => {
        if (pinned && !lost) this.#postgresJs?.held.delete(pinned)
        if (exclusive) lent.delete(connection)
        session?.release()
      }
      return new WrappedChannel({ driver, connection, pinned, takesScripts: this.#takesScripts, onRelease })
    } catch (error) {
      session?.release()
      throw error
    }
  }

  async close(): Promise<void> {
    const driver = this.#driver ?? (await this.#start())
    this.#driver = undefined
    await driver.destroy()
  }
}
